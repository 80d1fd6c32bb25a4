import type { Duplex } from 'node:stream';
import type { Headers } from './headers.js';

// What HTTP/1.1 and HTTP/2 have in common. Heads hold no hop-by-hop fields. `content-length`, when present, must be the
// body's length: whoever changes a body sets or deletes it.

export interface RequestHead {
  method: string;
  /** Path and query; `*` for a server-wide OPTIONS; empty for CONNECT. */
  target: string;
  /** It goes out as the Host, whatever `headers` holds. Empty for an HTTP/1.0 request that named none. */
  authority: string;
  headers: Headers;
  version: '1.0' | '1.1' | '2';
  /** Set when the request line held a whole URL, as a request to an HTTP proxy does. */
  proxyScheme: string | undefined;
  /** The protocols that an HTTP/1.1 client asks to switch to, such as `websocket`. Never h2c or TLS. */
  upgrade: string | undefined;
}

export interface ResponseHead {
  status: number;
  /** The HTTP/1.1 reason phrase. Without one, the usual phrase is sent. */
  reason?: string;
  headers: Headers;
}

/** Where a body comes from. It pauses when a write returns false, until this is called. */
export interface Source {
  resume(): void;
}

export interface BodySink {
  /** False asks the source to pause. The sink may keep the chunk; if it calls `giveBack`, it has done with it. */
  write(chunk: Buffer, giveBack?: () => void): boolean;
  end(trailers?: Headers): void;
  /** The body will not be completed. The other side is left in no doubt of that. */
  abort(): void;
}

/** Calls come in this order: `inform` any number of times; then `tunnel`, or `start`, writes, and `end` or `abort`. */
export interface ResponseSink extends BodySink {
  /** A 1xx response. */
  inform(head: ResponseHead): void;
  start(head: ResponseHead, source?: Source): void;
  /** Accepts an upgrade or a CONNECT, and returns the client's bytes from there on. */
  tunnel(head: ResponseHead): Duplex;
}

export function isGrpc(request: RequestHead): boolean {
  if (request.version !== '2') return false;
  return /^application\/grpc(?:$|[+;])/i.test(request.headers.get('content-type') ?? '');
}

/** RFC 9110, section 6.4.1. */
export function responseHasBody(method: string, status: number): boolean {
  return method !== 'HEAD' && status >= 200 && status !== 204 && status !== 304;
}

/** RFC 9110, section 9.2.2. */
export function isIdempotent(method: string): boolean {
  return ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE'].includes(method);
}

/** A host with an optional port, and no user name (RFC 3986, section 3.2). */
export const AUTHORITY = /^(?:\[[0-9A-Fa-f:.]+\]|[\w.~%!$&'()*+;=-]*)(?::\d*)?$/;
