import { PassThrough } from 'node:stream';
import type { Duplex } from 'node:stream';
import { Exchange } from '../../proxy/exchange.js';
import { RequestBody } from '../../proxy/request-body.js';
import type { Flow, Handler, Stage } from '../../routing/flow.js';

export interface MirrorOptions {
  /** The share of requests that are copied, from 0 to 1. */
  share: number;
}

const MAX_BODY_BYTES = 1 << 20;
/** Under way at once. */
export const MAX_COPIES = 128;
export const COPY_TIMEOUT_MS = 10_000;

/** An exchange that has no client. */
class Copy extends Exchange {
  inform(): void {
    // Nobody is listening.
  }
  start(): void {
    // Nobody is listening.
  }
  write(): boolean {
    return true;
  }
  end(): void {
    this.settle('complete');
  }
  abort(): void {
    this.settle('cut');
  }
  drop(): void {
    this.settle('left');
  }
  tunnel(): Duplex {
    return new PassThrough().destroy();
  }
}

export function mirrorTo({ share }: MirrorOptions, toMirror: Handler): Stage {
  let underWay = 0;

  const sendCopy = (flow: Flow) => {
    const { request, body, peer } = flow.exchange;
    // A copy must neither use the connections that the client signed in on, nor end them.
    const stranger = { ...peer, reservations: undefined };
    const copy = new Copy({ ...request, headers: request.headers.clone() }, undefined, stranger);
    copy.request.headers.delete('expect');
    const timer = setTimeout(() => copy.drop(), COPY_TIMEOUT_MS).unref();
    underWay++;
    copy.onDone(() => {
      underWay--;
      clearTimeout(timer);
    });
    const fork = flow.fork(copy);
    const send = () => toMirror(fork);
    if (!body) {
      send();
      return;
    }
    const chunks: Buffer[] = [];
    let size = 0;
    body.tap({
      write(chunk) {
        size += chunk.length;
        if (size > MAX_BODY_BYTES) copy.drop();
        if (copy.outcome) chunks.length = 0;
        else chunks.push(chunk);
        return true;
      },
      end(trailers) {
        copy.body = RequestBody.of(Buffer.concat(chunks), trailers);
        send();
      },
      abort: () => copy.drop(),
    });
  };

  return (next) => (flow) => {
    if (underWay < MAX_COPIES && flow.exchange.request.upgrade === undefined && Math.random() < share) sendCopy(flow);
    next(flow);
  };
}
