import { COPY_TIMEOUT_MS, MAX_COPIES } from '../../stages/mirror.js';
import { defineFamily, key } from './family.js';
import { decimal, serviceName } from './values.js';

export const mirror = defineFamily({
  title: 'Mirroring',
  scope: 'route',
  notes: `The copy stays in the request's lane, and its answer is dropped. It never holds the client up: a WebSocket or a body over 1 MiB is
not copied, nor is a request that comes while ${MAX_COPIES} copies are under way. A copy has ${COPY_TIMEOUT_MS / 1000} seconds.`,
  keys: {
    'mirror-target-service': key(
      serviceName,
      "Gets a copy of each request. By default it is in the Ingress's namespace, on its first port.",
    ),
    'mirror-percentage': key(decimal(100), 'The share of requests that are copied.', '100'),
  },
  read: ({ 'mirror-target-service': service, 'mirror-percentage': percent }, { refuse }) =>
    service ? { service, share: percent / 100 } : refuse('mirror-percentage', 'needs mirror-target-service'),
});
