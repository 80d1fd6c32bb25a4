import { subscribe } from 'node:diagnostics_channel';
import { stamped } from '../headers.js';
import { currentClaim, withClaim, type Claim } from '../lane-context.js';
import { whenLoaded } from './when-loaded.js';

interface UndiciRequest {
  method: string;
  headers: unknown;
  addHeader: (this: UndiciRequest, name: string, value: string) => UndiciRequest;
}

const CLAIM = Symbol('lanemesh lane');

interface Dispatcher {
  dispatch: (this: Dispatcher, options: { [CLAIM]?: Claim } | undefined, handler: unknown) => boolean;
}

function stampRequest(request: UndiciRequest): void {
  const claim = currentClaim();
  // A tunnel outlives the request that opened it, and serves other lanes.
  if (claim === undefined || request.method === 'CONNECT' || !Array.isArray(request.headers)) return;
  const stamp = () => (request.headers = stamped(request.headers as unknown[], claim));
  stamp();
  // A tracer that hears of the request after us adds a second baggage header, which is merged with the first.
  const { addHeader } = request;
  request.addHeader = (name, value) => {
    addHeader.call(request, name, value);
    stamp();
    return request;
  };
}

/** A full pool dispatches a waiting request when another one ends, in that one's lane. So each takes its own along. */
function keepLaneWhileQueued(prototype: Dispatcher): void {
  const { dispatch } = prototype;
  prototype.dispatch = function (options, handler) {
    if (!options || typeof options !== 'object') return dispatch.call(this, options, handler);
    if (CLAIM in options) return withClaim(options[CLAIM], () => dispatch.call(this, options, handler));
    return dispatch.call(this, { ...options, [CLAIM]: currentClaim() }, handler);
  };
}

/** Puts the current lane on each request of `fetch` and of an installed undici. */
export function followUndici(): void {
  subscribe('undici:request:create', (message) => stampRequest((message as { request: UndiciRequest }).request));
  whenLoaded('undici/lib/dispatcher/dispatcher-base.js', (exports) =>
    keepLaneWhileQueued((exports as { prototype: Dispatcher }).prototype),
  );
}
