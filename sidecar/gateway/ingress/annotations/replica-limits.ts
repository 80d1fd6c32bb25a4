import type { Flow, Stage } from '../../../routing/flow.js';
import type { Counters, Rate } from '../../limits/counters.js';
import { limitConcurrency, limitRate, refusal } from '../../stages/limit.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { ranges } from './source-ranges.js';
import { integer } from './values.js';

const TEXT = { 'content-type': 'text/plain; charset=UTF-8' };

function rates(rps: number | undefined, rpm: number | undefined, multiplier: number): [string, Rate][] {
  const both = [['second', rps, 1] as const, ['minute', rpm, 60] as const];
  return both.flatMap(([unit, count, seconds]) =>
    count ? [[unit, { perSecond: count / seconds, burst: count * multiplier }] as [string, Rate]] : [],
  );
}

export const routeLimit = defineFamily({
  title: 'Limits for each replica',
  scope: 'route',
  notes:
    'Each path of the Ingress is counted by itself. A request over the limit gets 429 and `local_rate_limited`. 0 sets no limit.',
  keys: {
    'route-limit-rps': key(integer(0), 'Requests a second.'),
    'route-limit-rpm': key(integer(0), 'Requests a minute.'),
    'route-limit-burst-multiplier': key(integer(1), 'A burst may be this many times the limit.', '5'),
  },
  read: (values) => rates(values['route-limit-rps'], values['route-limit-rpm'], values['route-limit-burst-multiplier']),
});

export const clientLimit = defineFamily({
  title: 'Limits for each client',
  scope: 'route',
  notes: `Each replica counts each client address over the whole Ingress. A request over the limit gets 503, as from ingress-nginx.
0 sets no limit.`,
  keys: {
    'limit-rps': key(integer(0), 'Requests a second.'),
    'limit-rpm': key(integer(0), 'Requests a minute.'),
    'limit-burst-multiplier': key(integer(1), 'A burst may be this many times the limit.', '5'),
    'limit-connections': key(integer(0), 'Requests under way at once.'),
    'limit-whitelist': key(ranges, 'Clients that are not counted.'),
  },
  read: (values) => ({
    rates: rates(values['limit-rps'], values['limit-rpm'], values['limit-burst-multiplier']),
    atOnce: values['limit-connections'],
    exempt: values['limit-whitelist'],
  }),
});

export function limitRoute(limits: SettingsOf<typeof routeLimit>, route: string, counters: Counters): Stage[] {
  const refuse = refusal(429, TEXT, 'local_rate_limited');
  return limits.map(([unit, rate]) => {
    const name = `route ${unit} ${route}`;
    return limitRate(counters, () => name, rate, refuse);
  });
}

export function limitClients(limits: SettingsOf<typeof clientLimit>, ingress: string, counters: Counters): Stage[] {
  const refuse = refusal(503, TEXT, 'too many requests from this address');
  const keyOf =
    (unit: string) =>
    ({ client }: Flow) =>
      limits.exempt?.has(client) ? undefined : `client ${unit} ${ingress} ${client}`;
  const stages = limits.rates.map(([unit, rate]) => limitRate(counters, keyOf(unit), rate, refuse));
  return limits.atOnce ? [...stages, limitConcurrency(counters, keyOf('open'), limits.atOnce, refuse)] : stages;
}
