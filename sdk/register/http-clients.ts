import type { EventEmitter } from 'node:events';
import http, { type ClientRequest, type RequestOptions } from 'node:http';
import https from 'node:https';
import { syncBuiltinESMExports } from 'node:module';
import { stamped } from '../headers.js';
import { bindEmitter, currentClaim, withClaim, type Claim } from '../lane-context.js';

type Request = (...args: unknown[]) => ClientRequest;

/** The arguments are `[url,] [options,] [callback]`. They are copied, because applications reuse their options. */
function stampedArguments(args: unknown[], claim: string): unknown[] {
  const at = typeof args[0] === 'string' || args[0] instanceof URL ? 1 : 0;
  const given = typeof args[at] !== 'function';
  const options = (given ? args[at] : undefined) as RequestOptions | undefined;
  // A tunnel outlives the request that opened it, and serves other lanes.
  if (options?.method?.toUpperCase() === 'CONNECT') return args;
  return args.toSpliced(at, given ? 1 : 0, { ...options, headers: stamped(options?.headers, claim) });
}

function bindRequest(request: ClientRequest, claim: Claim): ClientRequest {
  // Not a listener: having one for `response` or `upgrade` changes what Node does.
  const emit = request.emit.bind(request) as EventEmitter['emit'];
  request.emit = (event: string | symbol, ...args: unknown[]) => {
    if (event === 'response') bindEmitter(args[0] as EventEmitter, claim);
    return withClaim(claim, () => emit(event, ...args));
  };
  return request;
}

/** Puts the current lane on each request of node:http and node:https, and runs its callbacks in that lane. */
export function followHttpClients(): void {
  for (const client of [http, https] as unknown as Record<'request' | 'get', Request>[]) {
    for (const name of ['request', 'get'] as const) {
      const original = client[name];
      client[name] = function (...args) {
        const claim = currentClaim();
        return bindRequest(original.apply(this, claim === undefined ? args : stampedArguments(args, claim)), claim);
      };
    }
  }
  // For `import { request } from 'node:http'`.
  syncBuiltinESMExports();
}
