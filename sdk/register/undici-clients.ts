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
  const stamp = () => {
    request.headers = stamped(request.headers as unknown[], claim);
  };
  stamp();
  // A tracer that hears of the request after us adds a second baggage header, which is merged with the first.
  const { addHeader } = request;
  request.addHeader = (name, value) => {
    addHeader.call(request, name, value);
    stamp();
    return request;
  };
}

const patched = new WeakSet<object>();

/** A full pool dispatches a waiting request when another one ends, in that one's lane. So each takes its own along. */
function keepLaneWhileQueued(prototype: Dispatcher): void {
  if (patched.has(prototype)) return;
  patched.add(prototype);
  const { dispatch } = prototype;
  prototype.dispatch = function (options, handler) {
    if (!options || typeof options !== 'object') return dispatch.call(this, options, handler);
    if (CLAIM in options) return withClaim(options[CLAIM], () => dispatch.call(this, options, handler));
    return dispatch.call(this, { ...options, [CLAIM]: currentClaim() }, handler);
  };
}

const GLOBAL_DISPATCHER = Symbol.for('undici.globalDispatcher.1');

/**
 * The undici inside Node, or inside an application's bundle, has no file to be found by: only its dispatchers show it.
 */
function followFetchDispatchers(): void {
  const scope = globalThis as { fetch?: typeof fetch; [GLOBAL_DISPATCHER]?: unknown };
  const original = scope.fetch;
  if (!original) return;
  scope.fetch = function fetch(input, init) {
    let link: unknown = init?.dispatcher ?? scope[GLOBAL_DISPATCHER];
    for (; typeof link === 'object' && link !== null; link = Object.getPrototypeOf(link)) {
      // This is DispatcherBase, which every pool and client extends.
      if (Object.hasOwn(link, 'dispatch') && Object.hasOwn(link, 'destroyed')) keepLaneWhileQueued(link as Dispatcher);
    }
    return original(input, init);
  };
}

/** Puts the current lane on each request of `fetch` and of an installed undici. */
export function followUndici(): void {
  subscribe('undici:request:create', (message) => stampRequest((message as { request: UndiciRequest }).request));
  followFetchDispatchers();
  whenLoaded('undici/lib/dispatcher/dispatcher-base.js', (exports) =>
    keepLaneWhileQueued((exports as { prototype: Dispatcher }).prototype),
  );
}
