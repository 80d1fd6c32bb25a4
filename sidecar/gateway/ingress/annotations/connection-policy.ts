import { defineFamily, key } from './family.js';
import { integer } from './values.js';

export const connectionPolicy = defineFamily({
  title: 'Connections to the backend',
  scope: 'service',
  notes: `The first two count each replica's HTTP/1.1 connections, split evenly among its workers. Up to 1,024 requests wait for a
connection, and more get 503. 0 sets no limit.`,
  keys: {
    'connection-policy-tcp-max-connection': key(integer(0), 'Connections to the whole Service.'),
    'connection-policy-tcp-max-connection-per-endpoint': key(integer(0), 'Connections to each instance.'),
    'connection-policy-http-max-request-per-connection': key(
      integer(0),
      'Requests after which a connection is closed.',
    ),
  },
  read: (values) => ({
    total: values['connection-policy-tcp-max-connection'] || undefined,
    perEndpoint: values['connection-policy-tcp-max-connection-per-endpoint'] || undefined,
    requests: values['connection-policy-http-max-request-per-connection'] || undefined,
  }),
});
