import { defineFamily, key } from './family.js';
import { duration } from './values.js';

export const timeouts = defineFamily({
  title: 'Timeouts',
  scope: 'route',
  notes:
    'A request that runs out of time gets 504, or is cut off if its response has begun. An open WebSocket has no limit. 0 sets none.',
  keys: {
    timeout: key(duration, 'The whole exchange with the backend, retries included.'),
    'proxy-connect-timeout': key(
      duration,
      'Making a connection; 3 seconds unless set. After it the instance counts as unreachable, which gives 503.',
    ),
    'proxy-read-timeout': key(duration, 'The wait for the response, and between its parts.'),
    'proxy-send-timeout': key(duration, "The wait for the backend to take more of the request's body."),
  },
  read: (values) => ({
    totalMs: values.timeout,
    connectMs: values['proxy-connect-timeout'],
    readMs: values['proxy-read-timeout'],
    sendMs: values['proxy-send-timeout'],
  }),
});
