import { createHash, timingSafeEqual } from 'node:crypto';
import { BoundedMap } from '../../../core/bounded-map.js';
import { Failure } from '../../proxy/failure.js';
import { bcryptMatches } from './bcrypt.js';
import { md5Crypt, shaCrypt } from './crypt.js';

type Check = (password: Buffer) => boolean | Promise<boolean>;

const MAX_REMEMBERED = 4096;
/** Guesses beyond this many are turned away, so they cannot take the gateway's time from those who are signed in. */
const MAX_CHECKING = 32;
const MAX_PASSWORD_BYTES = 256;
/** DES crypt, which looks like a password. Taken for one, it would let in whoever has seen the hash. */
const DES_HASH = /^[./0-9A-Za-z]{12}[.26AEIMQUYcgkosw]$/;

const sha256 = (data: Buffer | string) => createHash('sha256').update(data).digest();
const same = (a: Buffer | string, b: Buffer | string) => timingSafeEqual(sha256(a), sha256(b));

function checkFor(hash: string): Check | undefined {
  if (/^\$2[aby]\$(?:0[4-9]|1[0-7])\$[./\w]{53}$/.test(hash)) {
    return (password) => bcryptMatches(password.toString(), hash);
  }
  const md5 = /^(\$(?:apr)?1\$)([^$]{0,8})\$([./\w]{22})$/.exec(hash);
  if (md5) return async (password) => same(await md5Crypt(password, md5[1]!, md5[2]!), md5[3]!);
  const sha = /^\$([56])\$(?:rounds=(\d{4,6})\$)?([^$]{0,16})\$([./\w]+)$/.exec(hash);
  if (sha) {
    const bits = sha[1] === '5' ? 256 : 512;
    return async (password) => same(await shaCrypt(password, bits, sha[3]!, Number(sha[2] ?? 5000)), sha[4]!);
  }
  if (/^\{S?SHA\}/.test(hash)) {
    const bytes = Buffer.from(hash.slice(hash.indexOf('}') + 1), 'base64');
    return (password) =>
      same(createHash('sha1').update(password).update(bytes.subarray(20)).digest(), bytes.subarray(0, 20));
  }
  if (/^\{PLAIN\}./.test(hash)) return (password) => same(password, hash.slice('{PLAIN}'.length));
  if (/^(?:$|\$\w+\$|\{[\w-]+\}|[*!]+$)/.test(hash) || DES_HASH.test(hash)) return undefined;
  return (password) => same(password, hash);
}

/** Users and their password hashes. Hashes are slow by design, so each verdict is remembered. */
export class Accounts {
  /** Users whose hash is in no known form. They cannot sign in. */
  readonly unreadable: string[] = [];
  private readonly checks = new Map<string, Check>();
  /** By a digest of the credentials. Refusals are not kept, so guesses cannot push out those who are signed in. */
  private readonly verdicts = new BoundedMap<string, true | Promise<boolean>>(MAX_REMEMBERED);
  private checking = 0;

  constructor(hashes: [user: string, hash: string][]) {
    for (const [user, hash] of hashes) {
      const check = checkFor(hash);
      if (check) this.checks.set(user, check);
      else this.unreadable.push(user);
    }
  }

  get size(): number {
    return this.checks.size;
  }

  /** `credentials` is `user:password` in base 64. */
  admits(credentials: string): boolean | Promise<boolean> {
    const digest = sha256(credentials).toString('latin1');
    const known = this.verdicts.get(digest);
    if (known) return known;

    const bytes = Buffer.from(credentials, 'base64');
    const colon = bytes.indexOf(':');
    const check = colon < 0 ? undefined : this.checks.get(bytes.toString('utf8', 0, colon));
    if (!check || bytes.length - colon > MAX_PASSWORD_BYTES) return false;
    if (this.checking >= MAX_CHECKING) {
      throw new Failure(503, 'busy', 'too many passwords are being checked', { 'retry-after': '1' });
    }
    const result = check(bytes.subarray(colon + 1));
    if (typeof result === 'boolean') return result;

    this.checking++;
    const settled = result.finally(() => {
      this.checking--;
      this.verdicts.delete(digest);
    });
    const verdict = settled.then((admitted) => {
      if (admitted) this.verdicts.set(digest, true);
      return admitted;
    });
    this.verdicts.set(digest, verdict);
    return verdict;
  }
}
