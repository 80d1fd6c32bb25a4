import { BASE } from '../../core/lanes/tag.js';
import type { CallError } from '../proxy/call.js';
import type { Exchange } from '../proxy/exchange.js';
import type { Headers } from '../proxy/headers.js';
import type { ResponseHead } from '../proxy/message.js';
import type { Endpoint } from './endpoint.js';
import type { Hop } from './hop.js';

/**
 * - `inbound`: to this sidecar's application.
 * - `outbound`: from this sidecar's application.
 * - `entry`: from outside, handed by an entry sidecar to the right instance.
 * - `gateway`: from outside, through the gateway.
 */
export type Direction = 'inbound' | 'outbound' | 'entry' | 'gateway';

export interface RouteName {
  namespace: string;
  ingress: string;
  /** Empty for a rule that takes every host. */
  host: string;
  path: string;
}

/** The part of a trace span that a plugin may use. */
export interface FlowSpan {
  setAttribute(key: string, value: string | number | boolean): unknown;
}

/** Hears how each attempt goes. One that is cancelled, or given up for its status, hears no end. */
export interface AttemptWatcher {
  began(endpoint: Endpoint): void;
  answered(head: ResponseHead): void;
  ended(trailers?: Headers): void;
  failed(error: CallError): void;
}

/** The key to one piece of a request's state. A stage or a plugin declares it once, and uses it on any flow. */
export class Slot<Value> {
  /** Only for the type checker. */
  declare readonly value: Value;
  /** Whether a fork of a flow, such as a subrequest, starts with its parent's value. */
  readonly inherited: boolean;

  constructor({ inherited }: { inherited: boolean }) {
    this.inherited = inherited;
  }
}

/** An exchange, with what routing has decided about it so far. It holds all of a request's state. */
export class Flow {
  /** The lane that the request is in; empty for base. */
  lane = '';
  /** The service that it is for. Both are empty until that is known, and for a call that leaves the mesh. */
  namespace = '';
  service = '';
  /** The Ingress rule that it matched, at the gateway. */
  route: RouteName | undefined = undefined;
  /** The Ingress backend that was chosen for it, canaries considered, such as `shop/cart:80`. Empty in a sidecar. */
  backend = '';
  /** The client's address at the gateway, which trusted proxies may have forwarded. Empty in a sidecar. */
  client = '';
  /** Where the last attempt went. */
  endpoint: Endpoint | undefined = undefined;
  /** Whether base served it because its lane had no instance that could. */
  fellBack = false;
  attempts = 0;
  /** What the calling proxy said about an inbound request. */
  hop: Hop | undefined = undefined;
  /** More fields for its entry in the access log. */
  logFields: Record<string, unknown> | undefined = undefined;
  /** Its server span, when the request is sampled. It takes attributes until the exchange's `onDone` observers have run. */
  span: FlowSpan | undefined = undefined;
  watcher: AttemptWatcher | undefined = undefined;

  private slots: Map<Slot<unknown>, unknown> | undefined = undefined;

  constructor(
    readonly exchange: Exchange,
    public direction: Direction,
    readonly startedAt = performance.now(),
  ) {}

  /** For metrics, logs and traces: the tag of the instance that served it, `base`, or `none` when no instance did. */
  get servingTag(): string {
    if (!this.endpoint || this.service === '') return 'none';
    return this.endpoint.tag || BASE;
  }

  get<Value>(slot: Slot<Value>): Value | undefined {
    return this.slots?.get(slot) as Value | undefined;
  }

  set<Value>(slot: Slot<Value>, value: Value): void {
    this.slots ??= new Map();
    this.slots.set(slot, value);
  }

  /**
   * A flow for another request that is made on this one's behalf. It is in the same lane, on the same route and for
   * the same client. Its attempts, log fields and trace are its own.
   */
  fork(exchange: Exchange): Flow {
    const fork = new Flow(exchange, this.direction, this.startedAt);
    fork.lane = this.lane;
    fork.namespace = this.namespace;
    fork.service = this.service;
    fork.route = this.route;
    fork.backend = this.backend;
    fork.client = this.client;
    fork.hop = this.hop;
    for (const [slot, value] of this.slots ?? []) {
      if (slot.inherited) fork.set(slot, value);
    }
    return fork;
  }
}

/** Takes a request onward, or answers it. It may throw a Failure; after an `await`, it calls `fail` itself. */
export type Handler = (flow: Flow) => void;

/** A step in front of a handler. Stages are joined when configuration changes, so one that is absent costs nothing. */
export type Stage = (next: Handler) => Handler;

/** Puts `stages` in front of `last`, so that a request meets them in order. Those that are undefined are left out. */
export function joinStages(stages: readonly (Stage | (Stage | undefined)[] | undefined)[], last: Handler): Handler {
  return stages.flat().reduceRight<Handler>((next, stage) => (stage ? stage(next) : next), last);
}

/** Sees each request before it is routed, and usually waits for `exchange.onDone`. */
export type Observer = (flow: Flow) => void;
