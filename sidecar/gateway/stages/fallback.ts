import { fail } from '../../proxy/failure.js';
import type { Headers } from '../../proxy/headers.js';
import type { ResponseHead, Source } from '../../proxy/message.js';
import { ResponseFilter } from '../../proxy/response-filter.js';
import type { Flow, Handler, Stage } from '../../routing/flow.js';
import { HOP_HEADER } from '../../routing/hop.js';
import { dashed, dropUnderscored } from '../../routing/underscores.js';

export interface FallbackOptions {
  /** Statuses that send the request to the fallback. It also goes there when no instance can serve it. */
  statuses: readonly number[];
}

const NO_INSTANCE = ['no-instance', 'no-base', 'unreachable'];

/** Drops a response whose status `takes` accepts, removes itself, and calls `instead` to make another. */
class Interceptor extends ResponseFilter {
  private dropping = false;

  constructor(
    flow: Flow,
    private readonly takes: (status: number) => boolean,
    private readonly instead: (status: number) => void,
  ) {
    super(flow.exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    const { exchange } = this;
    this.dropping ||= this.takes(head.status);
    if (!this.dropping) {
      this.next.start(head, source);
      return;
    }
    exchange.call?.cancel();
    // The code that is writing this response must return before the next one starts.
    queueMicrotask(() => {
      if (exchange.outcome || exchange.response !== this) return;
      exchange.response = this.next;
      exchange.failure = undefined;
      try {
        this.instead(head.status);
      } catch (error) {
        fail(exchange, error);
      }
    });
  }
  override write(chunk: Buffer): boolean {
    return this.dropping || this.next.write(chunk);
  }
  override end(trailers?: Headers): void {
    if (!this.dropping) this.next.end(trailers);
  }
}

export function fallBack({ statuses }: FallbackOptions, toFallback: Handler): Stage {
  const instead = (flow: Flow, target: string, status: number) => {
    const { exchange, route } = flow;
    const { headers } = exchange.request;
    if (exchange.body?.replayable === false) {
      exchange.body = undefined;
      for (const name of ['content-length', 'expect']) headers.delete(name);
    }
    exchange.request.target = '/';
    headers.delete(HOP_HEADER);
    const told = {
      'X-Code': String(status),
      'X-Format': headers.get('accept') ?? 'text/html',
      'X-Original-URI': target,
      'X-Namespace': route?.namespace ?? '',
      'X-Ingress-Name': route?.ingress ?? '',
      'X-Service-Name': flow.service,
    };
    dropUnderscored(headers, Object.keys(told).map(dashed));
    for (const [name, value] of Object.entries(told)) headers.set(name, value);
    toFallback(flow);
  };
  return (next) => (flow) => {
    const { exchange } = flow;
    const { target } = exchange.request;
    const takes = (status: number) => statuses.includes(status) || NO_INSTANCE.includes(exchange.failure?.reason ?? '');
    new Interceptor(flow, takes, (status) => instead(flow, target, exchange.failure?.status ?? status));
    next(flow);
  };
}
