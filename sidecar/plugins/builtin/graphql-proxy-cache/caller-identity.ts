import type { Exchange } from '../../kit/index.js';

// There is no list of the headers that servers take credentials from. So every header counts, except these.
const IMPERSONAL = new Set(
  [
    'host content-length content-type transfer-encoding te expect accept-encoding user-agent referer priority dnt',
    'cache-control pragma if-none-match if-modified-since via x-real-ip x-mse-tag baggage',
    'x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto',
    'traceparent tracestate b3 uber-trace-id sw8 sw8-x sw8-correlation sentry-trace x-amzn-trace-id x-request-id',
  ].flatMap((line) => line.split(' ')),
);
const IMPERSONAL_PREFIX = /^(?:sec-fetch-|sec-ch-ua|x-b3-)/;

/** Whatever in a request may say who is asking. `ignored` are more names, in lower case. */
export function callerIdentity({ request, peer }: Exchange, ignored: ReadonlySet<string>): unknown[] {
  const names = new Set([...request.headers].map(([name]) => name.toLowerCase()));
  const identifying = [...names].filter(
    (name) => !IMPERSONAL.has(name) && !IMPERSONAL_PREFIX.test(name) && !ignored.has(name),
  );
  const certificate = peer.tls?.getPeerCertificate() as { fingerprint256?: string } | null | undefined;
  return [identifying.sort().map((name) => [name, request.headers.get(name)]), certificate?.fingerprint256];
}
