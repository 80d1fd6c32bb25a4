import { baggageWithLane, laneInBaggage, TAG_HEADER } from '../core/lanes/baggage.js';
import { BASE, TAG_PATTERN } from '../core/lanes/tag.js';
import { currentClaim, type Claim } from './lane-context.js';

type Value = string | number | Buffer | null | undefined;
type Header = [name: string, value: Value | readonly Value[]];

/** Headers by name, as HTTP, gRPC and Kafka hold them. */
export type HeaderRecord = Readonly<Record<string, Header[1]>>;

const is = (name: string, wanted: string) => name.length === wanted.length && name.toLowerCase() === wanted;

/** All values of a header, as one list. */
function valueOf(headers: Header[], wanted: string): string {
  return headers.flatMap(([name, value]) => (is(name, wanted) ? (value ?? []) : [])).join(',');
}

export function claimIn(headers: HeaderRecord | undefined): Claim {
  const entries = Object.entries(headers ?? {});
  const tag = laneInBaggage(valueOf(entries, 'baggage')) ?? valueOf(entries, TAG_HEADER).split(',', 1)[0]!.trim();
  // No lane has such a tag, and it may not be safe to send on.
  return TAG_PATTERN.test(tag) ? tag : undefined;
}

function stamp(headers: Header[], claim: string): Header[] {
  return [
    ...headers.filter(([name]) => !is(name, 'baggage') && !is(name, TAG_HEADER)),
    ['baggage', baggageWithLane(valueOf(headers, 'baggage'), claim)],
    [TAG_HEADER, claim],
  ];
}

/** A copy of `headers` that names the lane. It takes each shape that Node, undici and kafkajs take. */
export function stamped<Headers extends object>(headers: Headers | null | undefined, claim: string): Headers {
  if (Array.isArray(headers)) {
    const list = headers as unknown[];
    if (Array.isArray(list[0])) return stamp(list as Header[], claim) as Headers;
    // The client's own check says what is wrong with such a list.
    if (list.length % 2 !== 0) return headers;
    const pairs = Array.from(
      { length: list.length / 2 },
      (_, at) => [String(list[2 * at]), list[2 * at + 1]] as Header,
    );
    return stamp(pairs, claim).flat() as Headers;
  }
  if (!headers || !(Symbol.iterator in headers)) {
    return Object.fromEntries(stamp(Object.entries(headers ?? {}), claim)) as Headers;
  }
  const record = new Map<string, Header[1]>();
  for (const [name, value] of stamp([...(headers as Iterable<Header>)], claim)) {
    record.set(name, record.has(name) ? [record.get(name), value].flat() : value);
  }
  return Object.fromEntries(record) as Headers;
}

/** The tag of the lane that a request's or a message's headers name, or undefined for base. */
export function laneOf(headers: HeaderRecord | Headers | undefined): string | undefined {
  const claim = claimIn(headers && Symbol.iterator in headers ? Object.fromEntries(headers) : headers);
  return claim === BASE ? undefined : claim;
}

/** The headers that carry the current lane, for a transport that nothing here covers. */
export function laneHeaders(): Record<string, string> {
  const claim = currentClaim();
  return claim === undefined ? {} : stamped<Record<string, string>>({}, claim);
}
