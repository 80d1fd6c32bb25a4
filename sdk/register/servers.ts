import { EventEmitter } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { claimIn, type HeaderRecord } from '../headers.js';
import { bindEmitter, withClaim } from '../lane-context.js';

const REQUEST_EVENTS = new Set<unknown>(['request', 'checkContinue', 'checkExpectation', 'upgrade']);

/** The headers of the request that a server's event brings, if it brings one. */
function headersOf(event: string | symbol, [first, second]: unknown[]): HeaderRecord | undefined {
  // An HTTP/2 stream, which is also how a gRPC call arrives.
  if (event === 'stream') return first instanceof EventEmitter ? (second as HeaderRecord | undefined) : undefined;
  return REQUEST_EVENTS.has(event) ? (first as { headers?: HeaderRecord } | undefined)?.headers : undefined;
}

function follow(prototype: EventEmitter): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- called with its server below
  const { emit } = prototype;
  prototype.emit = function (event: string | symbol, ...args: unknown[]) {
    const headers = headersOf(event, args);
    if (!headers) return emit.call(this, event, ...args);
    const claim = claimIn(headers);
    for (const stream of args) if (stream instanceof EventEmitter) bindEmitter(stream as EventEmitter, claim);
    return withClaim(claim, () => emit.call(this, event, ...args));
  };
}

/** Runs each request to an HTTP/1.1, HTTP/2 or gRPC server in its lane. */
export function followServers(): void {
  // They all inherit from net.Server; but a tracer that came first has given these two an `emit` that goes round it.
  for (const { prototype } of [http.Server, https.Server]) if (Object.hasOwn(prototype, 'emit')) follow(prototype);
  follow(net.Server.prototype);
}
