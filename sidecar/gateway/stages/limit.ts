import { ERROR_HEADER, fail, Failure, reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { isGrpc } from '../../proxy/message.js';
import type { Flow, Handler, Stage } from '../../routing/flow.js';
import { whenKnown } from './when-known.js';
import type { Counters, Rate, Release } from '../limits/counters.js';

/** What a request is counted under. Undefined exempts it. */
type KeyOf = (flow: Flow) => string | undefined;

/** The answer to a request that is over a limit. gRPC clients get RESOURCE_EXHAUSTED in its place. */
export function refusal(status: number, fields: Record<string, string>, body: string): Handler {
  return ({ exchange }) => {
    const failure = new Failure(429, 'limited', body || 'over the limit');
    if (isGrpc(exchange.request)) {
      fail(exchange, failure);
      return;
    }
    exchange.failure = failure;
    reply(exchange, status, Headers.from({ ...fields, [ERROR_HEADER]: failure.reason }), body);
  };
}

export function limitRate(counters: Counters, keyOf: KeyOf, rate: Rate, refuse: Handler): Stage {
  return (next) => (flow) => {
    const key = keyOf(flow);
    whenKnown(flow, key === undefined || counters.take(key, rate), (allowed) => (allowed ? next : refuse)(flow));
  };
}

export function limitConcurrency(counters: Counters, keyOf: KeyOf, limit: number, refuse: Handler): Stage {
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
