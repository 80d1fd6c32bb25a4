import type { ResponseHead } from '../../../proxy/message.js';
import { ageOnArrival, cacheDirectives, isDeclaredShared, isPersonal, lifetimeOf } from './freshness.js';

/** Which responses a plugin keeps, and for how long. */
export interface Policy {
  statuses: readonly number[];
  /** Seconds for a response that gives no lifetime. Undefined: it is not kept. */
  defaultTtl: number | undefined;
  /** Seconds that none may be kept beyond. */
  maxTtl: number;
  /** Seconds for a 502 or 504 that gives no lifetime. Undefined: they are statuses like any other. */
  errorTtl: number | undefined;
}

/** Undefined for a response that may not be kept. `authorized`: it was for one user, who is not in the key. */
export function timesOf(
  policy: Policy,
  { status, headers }: ResponseHead,
  { authorized, askedAt }: { authorized: boolean; askedAt: number },
): { bornAt: number; expiresAt: number } | undefined {
  const errorTtl = status === 502 || status === 504 ? policy.errorTtl : undefined;
  if (errorTtl === undefined && (!policy.statuses.includes(status) || status === 206 || status === 304)) {
    return undefined;
  }
  if (headers.get('set-cookie') !== undefined || isPersonal(headers) || cacheDirectives(headers).has('no-cache')) {
    return undefined;
  }
  if (authorized && !isDeclaredShared(headers)) return undefined;
  if (/^text\/event-stream/i.test(headers.get('content-type') ?? '')) return undefined;

  const now = Date.now();
  const own = lifetimeOf(headers, now);
  const bornAt = own === undefined ? now : now - ageOnArrival(headers, askedAt, now);
  const expiresAt = Math.min(bornAt + (own ?? errorTtl ?? policy.defaultTtl ?? 0) * 1000, now + policy.maxTtl * 1000);
  return expiresAt > now ? { bornAt, expiresAt } : undefined;
}
