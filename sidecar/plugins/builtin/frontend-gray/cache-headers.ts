// One URL has a different content in each version, and no cache on the way may take one for another.
import type { Headers } from '../../kit/index.js';
import { cacheDirectives } from '../../kit/cache/index.js';
import type { RequestKind } from './request-kind.js';

const FOR_SHARED_CACHES = ['public', 'private', 's-maxage', 'proxy-revalidate'];
/** These outrank Cache-Control at the CDNs and proxies that know them. */
const OVERRIDES = ['cdn-cache-control', 'cloudflare-cdn-cache-control', 'surrogate-control', 'x-accel-expires'];

/** Leaves only the conditions that are about this version. Dates say nothing of which version a copy is from. */
export function limitConditions(request: Headers, kind: RequestKind, version: string): void {
  if (kind === 'call') return;
  const mark = `"${version}:`;
  const own = (header: string | undefined) =>
    (header?.match(/(?:W\/)?"[^"]*"/g) ?? [])
      .filter((tag) => kind === 'file' && tag.includes(mark))
      .map((tag) => tag.replace(mark, '"'));

  request.delete('if-modified-since');
  const tags = own(request.get('if-none-match'));
  request.delete('if-none-match');
  if (tags.length > 0) request.append('If-None-Match', tags.join(', '));

  const condition = request.delete('if-range');
  const [range] = own(condition);
  if (range) request.append('If-Range', range);
  else if (condition !== undefined || kind !== 'file') request.delete('range');
}

/** `vary` names the request headers that the version was chosen by. */
export function keepFromSharedCaches(response: Headers, kind: RequestKind, version: string, vary: string[]): void {
  const given = cacheDirectives(response);
  const isPage = kind === 'load' || kind === 'frame';
  const kept = [...given].filter(([name]) => (isPage ? name === 'no-store' : !FOR_SHARED_CACHES.includes(name)));
  const words = kept.map(([name, value]) => (/^\d+$/.test(value) ? `${name}=${value}` : name));
  // A page that the browser reused would neither be chosen anew nor set the cookie for its files.
  response.set('Cache-Control', ['private', ...(isPage ? ['no-cache'] : []), ...words].join(', '));
  for (const name of OVERRIDES) response.delete(name);

  const known: string[] = response.get('vary')?.match(/[^\s,]+/g) ?? [];
  const missing = vary.filter((name) => !known.some((other) => other.toLowerCase() === name.toLowerCase()));
  if (!known.includes('*')) response.set('Vary', [...known, ...missing].join(', '));

  if (kind === 'call') return;
  const tag = response.delete('etag');
  if (isPage) for (const name of ['last-modified', 'expires']) response.delete(name);
  else if (tag?.includes('"')) response.append('ETag', tag.replace('"', `"${version}:`));
}
