// The hashes of crypt(3) that `htpasswd` writes. Each function gives the part after the last `$`.
import { createHash } from 'node:crypto';
import { setImmediate as yieldTurn } from 'node:timers/promises';

const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const ROUNDS_A_TURN = 100;
const EMPTY = Buffer.alloc(0);

type Part = Buffer | string;

function digest(algorithm: string, parts: Part[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash(algorithm)).digest();
}

/** `length` bytes of `bytes`, repeated. */
const stretched = (bytes: Buffer, length: number) => Buffer.alloc(length, bytes);

/** One part for each bit of `length`, lowest first. */
function byBits(length: number, one: Part, zero: Part): Part[] {
  const parts: Part[] = [];
  for (let bits = length; bits > 0; bits >>= 1) parts.push(bits & 1 ? one : zero);
  return parts;
}

async function stir(algorithm: string, start: Buffer, password: Buffer, salt: Part, rounds: number): Promise<Buffer> {
  let last = start;
  for (let i = 0; i < rounds; i++) {
    const middle = [i % 3 ? salt : EMPTY, i % 7 ? password : EMPTY];
    last = digest(algorithm, i & 1 ? [password, ...middle, last] : [last, ...middle, password]);
    if (i % ROUNDS_A_TURN === 0) await yieldTurn();
  }
  return last;
}

/** Each group of byte positions becomes one number, written six bits at a time from the lowest. */
function encode(bytes: Buffer, groups: number[][]): string {
  return groups
    .flatMap((group) => {
      const value = group.reduce((sum, at) => (sum << 8) | bytes[at]!, 0);
      return Array.from({ length: group.length + 1 }, (_, i) => ALPHABET[(value >> (6 * i)) & 63]);
    })
    .join('');
}

/** `magic` is `$1$` or `$apr1$`. */
export async function md5Crypt(password: Buffer, magic: string, salt: string): Promise<string> {
  const { length } = password;
  const inner = stretched(digest('md5', [password, salt, password]), length);
  const start = digest('md5', [password, magic, salt, inner, ...byBits(length, '\0', password.subarray(0, 1))]);
  const groups = [0, 1, 2, 3].map((i) => [i, i + 6, i + 12]);
  return encode(await stir('md5', start, password, salt, 1000), [...groups, [4, 10, 5], [11]]);
}

export async function shaCrypt(password: Buffer, bits: 256 | 512, salt: string, rounds: number): Promise<string> {
  const algorithm = `sha${bits}`;
  const { length } = password;
  const inner = digest(algorithm, [password, salt, password]);
  const start = digest(algorithm, [password, salt, stretched(inner, length), ...byBits(length, inner, password)]);
  const repeated = (part: Part, times: number) =>
    stretched(digest(algorithm, new Array<Part>(times).fill(part)), Buffer.byteLength(part));
  const last = await stir(algorithm, start, repeated(password, length), repeated(salt, 16 + start[0]!), rounds);

  const [count, turn, rest] = bits === 256 ? [10, 2, [31, 30]] : [21, 1, [63]];
  const groups = Array.from({ length: count }, (_, i) => [0, 1, 2].map((j) => i + count * ((j + i * turn) % 3)));
  return encode(last, [...groups, rest]);
}
