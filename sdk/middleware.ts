import type { EventEmitter } from 'node:events';
import { claimIn, type HeaderRecord } from './headers.js';
import { bindEmitter, withClaim } from './lane-context.js';

/** Runs `next`, and the events of the request and the response, in the request's lane. It fits Express's `app.use`. */
export function laneMiddleware<T>(
  request: EventEmitter & { headers: HeaderRecord },
  response: EventEmitter,
  next: () => T,
): T {
  const claim = claimIn(request.headers);
  bindEmitter(request, claim);
  bindEmitter(response, claim);
  return withClaim(claim, next);
}
