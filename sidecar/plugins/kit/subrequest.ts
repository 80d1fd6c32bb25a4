import type { Duplex } from 'node:stream';
import { Exchange } from '../../proxy/exchange.js';
import { Failure } from '../../proxy/failure.js';
import type { Headers } from '../../proxy/headers.js';
import type { ResponseHead } from '../../proxy/message.js';
import { replaceBody } from '../../proxy/read-body.js';
import type { Flow, Handler } from '../../routing/flow.js';

export interface WholeResponse {
  head: ResponseHead;
  body: Buffer;
  trailers: Headers | undefined;
}

/** An exchange with no client: its response is collected. Its methods do nothing once it has settled. */
class Collector extends Exchange {
  tooLarge = false;
  readonly chunks: Buffer[] = [];

  constructor(
    { request, peer }: Exchange,
    private readonly limit: number,
  ) {
    super({ ...request, headers: request.headers.clone(), upgrade: undefined }, undefined, peer);
  }

  inform(): void {}

  start(head: ResponseHead): void {
    if (!this.outcome) this.sent = head;
  }

  write(chunk: Buffer): boolean {
    if (this.outcome) return true;
    this.sentBytes += chunk.length;
    this.tooLarge = this.sentBytes > this.limit;
    if (this.tooLarge) this.abort();
    else this.chunks.push(chunk);
    return true;
  }

  end(trailers?: Headers): void {
    this.sentTrailers = trailers;
    this.settle(this.sent ? 'complete' : 'cut');
  }

  abort(): void {
    this.settle('cut');
  }

  drop(): void {
    this.settle('left');
  }

  tunnel(): Duplex {
    throw new Failure(502, 'upstream-malformed', 'the upstream switched protocols unasked');
  }
}

/**
 * Runs the rest of the chain on a copy of the request with `body` or none, and gives the whole response, of up to `limit`
 * bytes. The client sees none of it, so it may be done again. An error that Lanemesh answers with is a response like
 * any other. It rejects with a Failure when the response is too large or breaks off, or when the client leaves.
 */
export function subrequest(
  flow: Flow,
  next: Handler,
  { body, limit }: { body?: Buffer; limit: number },
): Promise<WholeResponse> {
  const parent = flow.exchange;
  const left = () => new Failure(499, 'client-left', 'the client left');
  if (parent.outcome) return Promise.reject(left());

  const exchange = new Collector(parent, limit);
  exchange.request.headers.delete('expect');
  if (body) replaceBody(exchange, body);
  else for (const name of ['content-length', 'transfer-encoding']) exchange.request.headers.delete(name);
  const child = flow.fork(exchange);
  // The subrequest's attempts are part of the parent's trace and log entry.
  child.logFields = flow.logFields;
  child.span = flow.span;
  child.watcher = flow.watcher;
  parent.call = { cancel: () => exchange.drop(), halfClose: () => exchange.call?.halfClose() ?? false };

  return new Promise((resolve, reject) => {
    exchange.afterDone(() => {
      parent.call = undefined;
      flow.endpoint = child.endpoint;
      flow.fellBack = child.fellBack;
      flow.attempts += child.attempts;
      if (child.logFields) flow.logFields = { ...flow.logFields, ...child.logFields };

      const { outcome, sent, chunks, sentTrailers, failure } = exchange;
      if (outcome === 'complete') resolve({ head: sent!, body: Buffer.concat(chunks), trailers: sentTrailers });
      else if (outcome === 'left') reject(left());
      else if (exchange.tooLarge) reject(new Failure(502, 'response-too-large', `the response is over ${limit} bytes`));
      else reject(failure ?? new Failure(502, 'upstream-reset', 'the response broke off'));
    });
    next(child);
  });
}
