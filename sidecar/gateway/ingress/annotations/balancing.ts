import { byHash, leastConnections, roundRobin, weightedRandom } from '../../../routing/balancer.js';
import type { Balancer } from '../../../routing/balancer.js';
import { defineFamily, key } from './family.js';
import { template } from './template.js';
import { duration, oneOf } from './values.js';

const balancers = {
  round_robin: roundRobin,
  least_conn: leastConnections,
  ewma: leastConnections,
  random: weightedRandom,
};

export const balancing = defineFamily({
  title: 'Balancing',
  scope: 'service',
  notes:
    "Every balancer chooses among the instances of the request's lane. Cookie affinity comes first, then a hash, then `load-balance`.",
  keys: {
    'load-balance': key(
      oneOf('round_robin', 'least_conn', 'random', 'ewma'),
      '`ewma` is served by `least_conn`.',
      'round_robin',
    ),
    'upstream-hash-by': key(
      template,
      'Requests for which this is the same go to the same instance, from every replica. One for which it is empty goes by `load-balance`.',
    ),
  },
  read({ 'load-balance': name, 'upstream-hash-by': keyOf }): Balancer {
    if (!keyOf) return balancers[name];
    return (candidates, flow) => {
      const text = keyOf(flow);
      return text === '' ? balancers[name](candidates) : byHash(candidates, text);
    };
  },
});

export const warmup = defineFamily({
  title: 'Warm-up',
  scope: 'service',
  keys: {
    warmup: key(
      duration,
      "A new instance's share rises from a tenth to the whole over this time. Hashes and affinity ignore it.",
    ),
  },
  read: (values) => values.warmup,
});
