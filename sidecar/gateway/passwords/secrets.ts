import { quoted } from '../../../core/schema/field-problem.js';
import { memoised } from '../sources/objects.js';
import type { SecretData } from '../sources/objects.js';
import { Accounts } from './accounts.js';

/** `auth-file`: the key `auth` holds what `htpasswd` writes. `auth-map`: each key is a user. */
type Layout = 'auth-file' | 'auth-map';

const readers = {
  'auth-map': memoised(
    (secret: SecretData) => new Accounts([...secret].map(([user, hash]) => [user, hash.toString().trim()])),
  ),
  'auth-file': memoised((secret: SecretData) => {
    const lines = (secret.get('auth')?.toString() ?? '').split('\n').map((each) => each.trim());
    const entries = lines.flatMap((each) => (/^[^#:][^:]*:/.test(each) ? [/^([^:]+):(.*)$/s.exec(each)!] : []));
    // A hash may be followed by a comment, while a plain password may hold a colon.
    return new Accounts(entries.map(([, user, hash]) => [user!, hash!.replace(/^((?:\$|\{S?SHA\})[^:]*):.*$/, '$1')]));
  }),
};

export function accountsIn(secret: SecretData, layout: Layout): Accounts {
  return readers[layout](secret);
}

/** What is wrong with the Secret, if anything. */
export function accountsProblem(secret: SecretData, layout: Layout): string | undefined {
  const { size, unreadable } = accountsIn(secret, layout);
  if (unreadable.length > 0) {
    return `has a password for ${quoted(unreadable[0])} that is empty or in an unknown form; make it with htpasswd -B`;
  }
  if (size > 0) return undefined;
  return layout === 'auth-file' ? 'has no key "auth" with lines of user:password' : 'is empty';
}
