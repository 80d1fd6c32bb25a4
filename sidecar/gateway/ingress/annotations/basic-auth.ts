import { defineFamily, key } from './family.js';
import { line, secretName, oneOf } from './values.js';

export const basicAuth = defineFamily({
  title: 'Basic authentication',
  scope: 'route',
  guards: true,
  notes: `A password is a bcrypt, apr1, MD5-crypt, SHA-256-crypt, SHA-512-crypt, \`{SHA}\` or \`{SSHA}\` hash, or plain text. The backend does not
get the \`Authorization\` header.`,
  keys: {
    'auth-type': key(oneOf('basic'), 'Turns it on.'),
    'auth-secret': key(secretName, 'The Secret that holds the accounts.'),
    'auth-secret-type': key(
      oneOf('auth-file', 'auth-map'),
      '`auth-file`: the key `auth` holds lines of `user:password`, as `htpasswd` writes them. `auth-map`: each key is a user.',
      'auth-file',
    ),
    'auth-realm': key(line, 'What the browser shows when it asks.', 'Authentication Required'),
  },
  read(values, { refuse }) {
    const secret = values['auth-secret'];
    if (!values['auth-type']) return refuse('auth-type', 'must be "basic" for the other auth annotations to be used');
    if (!secret) return refuse('auth-type', 'needs auth-secret');
    return { secret, layout: values['auth-secret-type'], realm: values['auth-realm'] };
  },
});
