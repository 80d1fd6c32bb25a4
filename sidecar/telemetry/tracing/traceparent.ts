// W3C Trace Context: `version-traceid-parentid-flags`. Each part has a fixed place, so it is read without splitting.

/** A later version may add parts. Neither id may be all zeros. A comma means that the field came twice. */
const VALID = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:-[^,]*)?$/;
const LENGTH = 55;

export const SAMPLED = 1;
/** Level 2: the trace id is random, which samplers further on may rely on. */
const RANDOM = 2;

export function isTraceparent(header: string): boolean {
  return VALID.test(header) && (header.length === LENGTH || !header.startsWith('00'));
}

export const traceIdOf = (traceparent: string): string => traceparent.slice(3, 35);
export const parentIdOf = (traceparent: string): string => traceparent.slice(36, 52);

export function isSampled(traceparent: string): boolean {
  // The lowest bit of the last digit: odd digits have odd character codes, and odd letters even ones.
  const code = traceparent.charCodeAt(LENGTH - 1);
  return (code & 1) === (code < 97 ? 1 : 0);
}

/** The flags that stay with a trace whoever writes its `traceparent`. Those that have no meaning yet must be cleared. */
export function lastingFlags(traceparent: string): number {
  return parseInt(traceparent.charAt(LENGTH - 1), 16) & RANDOM;
}

export function traceparentOf(traceId: string, spanId: string, flags: number): string {
  return `00-${traceId}-${spanId}-0${flags}`;
}
