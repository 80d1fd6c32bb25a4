import type { CallFault } from '../../../proxy/call.js';
import type { RetryPolicy } from '../../../routing/verdict.js';
import { defineFamily, key } from './family.js';
import { duration, integer, listOf, matching } from './values.js';

const FAULTS: Record<string, CallFault[]> = {
  error: ['connect', 'stale', 'reset'],
  timeout: ['connect', 'timeout'],
  invalid_header: ['malformed'],
};
const SERVER_ERRORS = Array.from({ length: 100 }, (_, i) => 500 + i);
const CONDITIONS = [...Object.keys(FAULTS), 'http_NNN', 'non_idempotent', 'off'];

const condition = matching(
  CONDITIONS.map((each) => `\`${each}\``).join(', '),
  new RegExp(`^(?:${CONDITIONS.join('|').replace('NNN', '[3-5]\\d\\d')})$`),
  `one of ${CONDITIONS.join(', ')}`,
);

export const retries = defineFamily({
  title: 'Retries',
  scope: 'route',
  notes: `Without these, a request goes to another instance when it cannot connect, and an idempotent one once more when its connection
breaks. A retry prefers another instance of the same lane. A request is sent at most 16 times, and not again after more than 64 KiB of
its body has gone out.`,
  keys: {
    'proxy-next-upstream': key(
      listOf(condition),
      'When to try again. Under the Higress and MSE prefixes each of the first three also covers every 5xx status. POST and PATCH need `non_idempotent`.',
      'error timeout',
    ),
    'proxy-next-upstream-tries': key(
      integer(0),
      'Under the nginx prefix, attempts in all, with 0 for no limit. Under the others, attempts after the first.',
      '3',
    ),
    'proxy-next-upstream-timeout': key(
      duration,
      'Under the nginx prefix, the time after which no new attempt starts. Under the others, how long each attempt may wait for its response.',
    ),
  },
  read(values, { dialect }): { policy: RetryPolicy; headMs?: number } {
    const { 'proxy-next-upstream-tries': tries, 'proxy-next-upstream-timeout': ms } = values;
    const conditions = values['proxy-next-upstream'].includes('off') ? [] : values['proxy-next-upstream'];
    const faults = conditions.flatMap((each) => FAULTS[each] ?? []);
    const statuses = conditions.filter((each) => each.startsWith('http_')).map((each) => Number(each.slice(-3)));
    if (dialect === 'higress' && faults.length > 0) {
      faults.push(...Object.values(FAULTS).flat());
      statuses.push(...SERVER_ERRORS);
    }
    const when = {
      faults: new Set(faults),
      statuses: new Set(statuses),
      anyMethod: conditions.includes('non_idempotent'),
    };
    if (dialect === 'nginx') return { policy: { ...when, attempts: tries || Infinity, withinMs: ms ?? Infinity } };
    return { policy: { ...when, attempts: tries + 1, withinMs: Infinity }, headMs: ms };
  },
});
