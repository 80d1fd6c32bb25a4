import { quoted } from '../../../../core/schema/field-problem.js';
import { Failure } from '../../../proxy/failure.js';
import type { Stage } from '../../../routing/flow.js';
import { whenKnown } from '../../stages/when-known.js';
import { Accounts } from '../../passwords/accounts.js';
import { remembered } from '../../sources/objects.js';
import type { Objects, SecretData } from '../../sources/objects.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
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

type Settings = SettingsOf<typeof basicAuth>;

const readers = {
  'auth-map': remembered(
    (secret: SecretData) => new Accounts([...secret].map(([user, hash]) => [user, hash.toString().trim()])),
  ),
  'auth-file': remembered((secret: SecretData) => {
    const lines = (secret.get('auth')?.toString() ?? '').split('\n').map((each) => each.trim());
    const entries = lines.flatMap((each) => (/^[^#:][^:]*:/.test(each) ? [/^([^:]+):(.*)$/s.exec(each)!] : []));
    // A hash may be followed by a comment, while a plain password may hold a colon.
    return new Accounts(entries.map(([, user, hash]) => [user!, hash!.replace(/^((?:\$|\{S?SHA\})[^:]*):.*$/, '$1')]));
  }),
};

/** What is wrong with the Secret, if anything. */
export function accountsProblem({ layout }: Settings, secret: SecretData): string | undefined {
  const { size, unreadable } = readers[layout](secret);
  if (unreadable.length > 0)
    return `has a password for ${quoted(unreadable[0])} that is empty or in an unknown form; make it with htpasswd -B`;
  if (size > 0) return undefined;
  return layout === 'auth-file' ? 'has no key "auth" with lines of user:password' : 'is empty';
}

export function askForPassword({ secret, layout, realm }: Settings, objects: Objects): Stage {
  const challenge = { 'www-authenticate': `Basic realm="${realm.replace(/["\\]/g, '\\$&')}"` };
  return (next) => (flow) => {
    const data = objects.secretFor(secret);
    const accounts = data && readers[layout](data);
    if (!accounts?.size)
      throw new Failure(503, 'closed', "this route's accounts cannot be read; see the gateway's log");
    const { headers } = flow.exchange.request;
    const credentials = /^basic +([\w+/=-]{1,2048})$/i.exec(headers.get('authorization') ?? '')?.[1];
    whenKnown(flow, credentials !== undefined && accounts.admits(credentials), (admitted) => {
      if (!admitted) throw new Failure(401, 'unauthorized', 'a user name and password are needed', challenge);
      headers.delete('authorization');
      next(flow);
    });
  };
}
