import { defineFamily, key } from './family.js';
import { integer, listOf, serviceName } from './values.js';

export const fallback = defineFamily({
  title: 'Fallback service',
  scope: 'route',
  notes: `The fallback service gets the request with the path \`/\` and the headers \`X-Code\`, \`X-Format\`, \`X-Original-URI\`, \`X-Namespace\`,
\`X-Ingress-Name\` and \`X-Service-Name\`. The client gets its answer as it is. A body over 64 KiB that has gone out is not sent again.`,
  keys: {
    'default-backend': key(serviceName, 'Serves the request when the backend has no instance that can.'),
    'custom-http-errors': key(listOf(integer(300, 599)), 'Statuses that also send the request there.', ''),
  },
  read: ({ 'default-backend': service, 'custom-http-errors': statuses }, { refuse }) =>
    service
      ? { service, statuses }
      : refuse('custom-http-errors', 'needs default-backend, the service that makes the error pages'),
});
