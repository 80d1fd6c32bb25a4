import type { Rate } from '../../limits/counters.js';
import { defineFamily, key } from './family.js';
import { ranges } from './source-ranges.js';
import { integer } from './values.js';

function rates(rps: number | undefined, rpm: number | undefined, multiplier: number): { unit: string; rate: Rate }[] {
  const found = [];
  if (rps) found.push({ unit: 'second', rate: { perSecond: rps, burst: rps * multiplier } });
  if (rpm) found.push({ unit: 'minute', rate: { perSecond: rpm / 60, burst: rpm * multiplier } });
  return found;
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
