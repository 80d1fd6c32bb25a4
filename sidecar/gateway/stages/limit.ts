import type { AddressRanges } from '../../../core/schema/address-ranges.js';
import { ERROR_HEADER, fail, Failure, reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { isGrpc } from '../../proxy/message.js';
import type { Flow, Handler, Stage } from '../../routing/flow.js';
import type { Counters, Rate, Release } from '../limits/counters.js';
import { whenKnown } from './when-known.js';

export interface LimitOptions {
  /** Limits with the same key share one count, which outlasts a reload. */
  key: string;
  /** Whether each replica counts by itself, or all count together. */
  scope: keyof CountersByScope;
  /** Counts each client address by itself, apart from those that are exempt. */
  perClient?: { exempt: AddressRanges | undefined };
  allows: Rate | { atOnce: number };
  refusal: Refusal;
}

/** The answer to a request that is over a limit. gRPC clients get RESOURCE_EXHAUSTED in its place. */
export interface Refusal {
  status: number;
  headers: Record<string, string>;
  body: string;
}

export interface CountersByScope {
  replica: Counters;
  shared: Counters;
}

/** What a request is counted under. Undefined exempts it. */
type KeyOf = (flow: Flow) => string | undefined;

export function limitRequests(options: LimitOptions, counters: CountersByScope): Stage {
  const { scope, allows } = options;
  const keyOf = keyFor(options);
  const refuse = refuseWith(options.refusal);
  if ('atOnce' in allows) return limitConcurrency(counters[scope], keyOf, allows.atOnce, refuse);
  return limitRate(counters[scope], keyOf, allows, refuse);
}

function keyFor({ key, perClient }: LimitOptions): KeyOf {
  if (!perClient) return () => key;
  return ({ client }) => (perClient.exempt?.has(client) ? undefined : `${key} ${client}`);
}

function refuseWith({ status, headers, body }: Refusal): Handler {
  return ({ exchange }) => {
    const failure = new Failure(429, 'limited', body || 'over the limit');
    if (isGrpc(exchange.request)) {
      fail(exchange, failure);
      return;
    }
    exchange.failure = failure;
    reply(exchange, status, Headers.from({ ...headers, [ERROR_HEADER]: failure.reason }), body);
  };
}

function limitRate(counters: Counters, keyOf: KeyOf, rate: Rate, refuse: Handler): Stage {
  return (next) => (flow) => {
    const key = keyOf(flow);
    whenKnown(flow, key === undefined || counters.take(key, rate), (allowed) => (allowed ? next : refuse)(flow));
  };
}

function limitConcurrency(counters: Counters, keyOf: KeyOf, limit: number, refuse: Handler): Stage {
  return (next) => (flow) => {
    // A client that has left by now gives its place back at once.
    const hold = (release: Release | undefined) => {
      if (release) flow.exchange.onDone(release);
      return release !== undefined;
    };
    const key = keyOf(flow);
    const place = key === undefined ? undefined : counters.acquire(key, limit);
    const allowed = place instanceof Promise ? place.then(hold) : key === undefined || hold(place);
    whenKnown(flow, allowed, (known) => (known ? next : refuse)(flow));
  };
}
