// What RFC 9111 says of storing and reusing a response, for a shared cache.
import type { Headers } from '../../../proxy/headers.js';
import type { EntryHead } from './entry.js';

const DIRECTIVE = /([^\s,="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** Of a directive that is given twice, the first stands. */
export function cacheDirectives(headers: Headers): Map<string, string> {
  const found = new Map<string, string>();
  for (const [, name, inQuotes, bare] of (headers.get('cache-control') ?? '').matchAll(DIRECTIVE)) {
    if (!found.has(name!.toLowerCase())) found.set(name!.toLowerCase(), inQuotes ?? bare ?? '');
  }
  return found;
}

/** Anything but digits counts as zero, which errs towards stale. */
const seconds = (text: string) => (/^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) : 0);

/** `Date.parse` alone would take `0` or `3600` for a year. */
function httpDate(text: string | undefined): number {
  if (text === undefined || !/^[a-z]{3}.* \d\d:\d\d:\d\d /i.test(text)) return NaN;
  return Date.parse(/GMT$/i.test(text) ? text : `${text} GMT`);
}

/** Section 4.2.1, in seconds. Undefined when the response gives none. */
export function lifetimeOf(headers: Headers, now: number): number | undefined {
  const given = cacheDirectives(headers);
  const maxAge = given.get('s-maxage') ?? given.get('max-age');
  if (maxAge !== undefined) return seconds(maxAge);
  const [expires] = headers.getAll('expires');
  if (expires === undefined) return undefined;
  return Math.max((httpDate(expires) - (httpDate(headers.get('date')) || now)) / 1000, 0) || 0;
}

/** Section 4.2.3, in milliseconds. Date counts whole seconds, so only whole seconds since then are age. */
export function ageOnArrival(headers: Headers, askedAt: number, now: number): number {
  const apparent = Math.floor((now - httpDate(headers.get('date'))) / 1000) * 1000 || 0;
  const declared = seconds(headers.get('age')?.split(',')[0]?.trim() ?? '') * 1000;
  return Math.max(apparent, declared + now - askedAt);
}

/** Whether the response is for one client alone, or for one use. */
export function isPersonal(response: Headers): boolean {
  const given = cacheDirectives(response);
  return given.has('private') || given.has('no-store');
}

/** Section 3.5: whether it may be shared although its request had an Authorization. */
export function isDeclaredShared(response: Headers): boolean {
  const given = cacheDirectives(response);
  return given.has('public') || given.has('s-maxage') || given.has('must-revalidate');
}

/** The request headers that a response depends on. Undefined when it depends on more than those. */
export function varyOf(response: Headers): string[] | undefined {
  const names = new Set((response.get('vary') ?? '').toLowerCase().match(/[^\s,]+/g));
  // Servers forget this one, and a client that cannot decompress would get noise.
  if (response.get('content-encoding') !== undefined) names.add('accept-encoding');
  return names.has('*') ? undefined : [...names].sort();
}

/** Section 5.2.1: whether a request's own directives let it have this entry. */
export function satisfies(asked: Map<string, string>, head: EntryHead, stored: Headers, now: number): boolean {
  const limit = (name: string) => (asked.has(name) ? seconds(asked.get(name)!) * 1000 : undefined);
  if (now - head.bornAt >= (limit('max-age') ?? Infinity)) return false;
  if (head.expiresAt - now > (limit('min-fresh') ?? 0)) return true;
  if (!asked.has('max-stale') || asked.has('min-fresh')) return false;
  const given = cacheDirectives(stored);
  if (['must-revalidate', 'proxy-revalidate', 's-maxage'].some((name) => given.has(name))) return false;
  return asked.get('max-stale') === '' || now - head.expiresAt <= limit('max-stale')!;
}

export interface Validators {
  tags: string | undefined;
  since: string | undefined;
}

/** Section 4.3.2: whether the client's own copy is still this response. */
export function isUnchanged({ tags, since }: Validators, status: number, response: Headers): boolean {
  if (status !== 200) return false;
  if (tags === undefined) return httpDate(response.get('last-modified')) <= httpDate(since);
  const own = response.get('etag')?.replace(/^W\//, '');
  return tags.trim() === '*' || (tags.match(/"[^"]*"/g)?.some((tag) => tag === own) ?? false);
}
