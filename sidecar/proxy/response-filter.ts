import type { Duplex } from 'node:stream';
import type { Exchange } from './exchange.js';
import type { Headers } from './headers.js';
import type { ResponseHead, ResponseSink, Source } from './message.js';

/** A sink that passes everything on. Making one puts it in front of the exchange's response; override what you change. */
export class ResponseFilter implements ResponseSink {
  protected readonly next: ResponseSink;

  constructor(protected readonly exchange: Exchange) {
    this.next = exchange.response;
    exchange.response = this;
  }

  inform(head: ResponseHead): void {
    this.next.inform(head);
  }
  start(head: ResponseHead, source?: Source): void {
    this.next.start(head, source);
  }
  write(chunk: Buffer): boolean {
    return this.next.write(chunk);
  }
  end(trailers?: Headers): void {
    this.next.end(trailers);
  }
  abort(): void {
    this.next.abort();
  }
  tunnel(head: ResponseHead): Duplex {
    return this.next.tunnel(head);
  }
}

/** Lets `edit` change the final response's head, and leaves the body alone. */
export class HeadFilter extends ResponseFilter {
  constructor(
    exchange: Exchange,
    private readonly edit: (head: ResponseHead) => void,
  ) {
    super(exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    this.edit(head);
    this.next.start(head, source);
  }
  override tunnel(head: ResponseHead): Duplex {
    this.edit(head);
    return this.next.tunnel(head);
  }
}
