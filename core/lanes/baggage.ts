import { trimBlanks } from '../request-values.js';

/** The W3C baggage member that carries the lane. It is also the pod label that sets a tag. */
export const TAG_KEY = 'alicloud.service.tag';
/** The header that mirrors the baggage member. */
export const TAG_HEADER = 'x-mse-tag';

/** The baggage member in which MSE's agents carry a lane: a JSON list, whose first `name` is the tag. */
export const MSE_KEY = '__microservice_tag__';

/** What the W3C specification obliges every hop to carry. A longer list may be cut from its end. */
const MAX_MEMBERS = 64;
const MAX_BYTES = 8192;

function keyOf(member: string): string {
  const equals = member.indexOf('=');
  return trimBlanks(equals < 0 ? member : member.slice(0, equals));
}

/** The lane that a `baggage` header names, or undefined when it names none. The first member with the key decides. */
export function laneInBaggage(baggage: string): string | undefined {
  return valueIn(baggage, TAG_KEY);
}

/** The lane that MSE's member of a `baggage` header names. */
export function mseLaneInBaggage(baggage: string): string | undefined {
  const list = valueIn(baggage, MSE_KEY);
  // Not JSON.parse, since a writer that does not escape commas leaves only the list's start in this member.
  return list === undefined ? undefined : /"name"\s*:\s*"([^"]+)"/.exec(list)?.[1];
}

function valueIn(baggage: string, key: string): string | undefined {
  if (!baggage.includes(key)) return undefined;
  for (let start = 0; start < baggage.length;) {
    let end = baggage.indexOf(',', start);
    if (end < 0) end = baggage.length;
    const member = baggage.slice(start, end);
    if (keyOf(member) === key) return valueOf(member);
    start = end + 1;
  }
  return undefined;
}

function valueOf(member: string): string | undefined {
  const equals = member.indexOf('=');
  if (equals < 0) return undefined;
  const properties = member.indexOf(';', equals);
  const value = trimBlanks(member.slice(equals + 1, properties < 0 ? undefined : properties));
  if (!value.includes('%')) return value || undefined;
  // The specification replaces bytes that are not UTF-8, where decodeURIComponent would throw.
  return value.replace(/(?:%[0-9a-f]{2})+/gi, (run) =>
    new TextDecoder('utf-8', { ignoreBOM: true }).decode(
      Uint8Array.from(run.slice(1).split('%'), (hex) => parseInt(hex, 16)),
    ),
  );
}

/** Whether a member would give a later hop another lane than `lane`, or say it twice. */
function isReplacedBy(lane: string, member: string): boolean {
  const key = keyOf(member);
  return key === TAG_KEY || (key === MSE_KEY && mseLaneInBaggage(member) !== lane);
}

/**
 * `baggage` with its lane member set, or removed when `lane` is empty. MSE's member stays only if it agrees. Other
 * members keep their bytes and order.
 */
export function baggageWithLane(baggage: string | undefined, lane: string): string {
  const own = lane && `${TAG_KEY}=${encodeURIComponent(lane)}`;
  if (!baggage) return own;
  const others = baggage.split(',').filter((member) => trimBlanks(member) !== '' && !isReplacedBy(lane, member));
  const rest = trimBlanks(others.join(','));
  if (!own || !rest) return own || rest;
  // Over the limits a later hop may drop members from the end, so there the lane goes first.
  const crowded = others.length >= MAX_MEMBERS || rest.length + own.length >= MAX_BYTES;
  return crowded ? `${own},${rest}` : `${rest},${own}`;
}
