import {
  baggageWithLane,
  laneInBaggage,
  MSE_KEY,
  mseLaneInBaggage,
  TAG_HEADER,
  TAG_KEY,
} from '../../core/lanes/baggage.js';
import { BASE, TAG_PATTERN } from '../../core/lanes/tag.js';
import type { Headers } from '../proxy/headers.js';
import { randomHex } from './random-hex.js';
import { hasTraceId } from './request-ids.js';

/** The lane that a request says it is in. Empty when what it says is `base`, or can be no lane's tag. */
export function claimedLane(headers: Headers): string | undefined {
  const baggage = headers.get('baggage');
  const claim =
    (baggage && laneInBaggage(baggage)) || headers.get(TAG_HEADER) || (baggage && mseLaneInBaggage(baggage));
  if (!claim) return undefined;
  return claim !== BASE && TAG_PATTERN.test(claim) ? claim : '';
}

/** Makes both carriers say `lane`, or removes both for base. Headers that already agree are not touched. */
export function stampLane(headers: Headers, lane: string): void {
  const baggage = headers.get('baggage');
  if (lane === '') {
    headers.delete(TAG_HEADER);
    if (baggage === undefined || !(baggage.includes(TAG_KEY) || baggage.includes(MSE_KEY))) return;
    const rest = baggageWithLane(baggage, '');
    if (rest) headers.setTrusted('baggage', rest);
    else headers.delete('baggage');
    return;
  }
  if (!saysOnly(baggage, lane)) headers.setTrusted('baggage', baggageWithLane(baggage, lane));
  headers.setTrusted(TAG_HEADER, lane);

  // The next application may forward nothing but an id, so there must be one. The trace is marked as sampled, because
  // a tracer that follows its parent would otherwise drop every trace in a lane. With tracing on, the request already
  // has one, which holds the sampler's decision.
  if (!hasTraceId(headers)) {
    headers.setTrusted('traceparent', `00-${randomHex(16)}-${randomHex(8)}-01`);
    headers.delete('tracestate');
  }
  if (headers.get('x-request-id') === undefined) headers.raw.push('x-request-id', randomHex(16));
}

/** A second member with the key could be the one that the application's tracer keeps, and MSE's agent reads its own. */
function saysOnly(baggage: string | undefined, lane: string): boolean {
  if (baggage === undefined || laneInBaggage(baggage) !== lane || baggage.includes(MSE_KEY)) return false;
  return !baggage.includes(TAG_KEY, baggage.indexOf(TAG_KEY) + 1);
}
