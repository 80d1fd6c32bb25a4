import type { Transform } from 'node:stream';
import type { Exchange } from '../../../proxy/exchange.js';
import { fail, Failure } from '../../../proxy/failure.js';
import type { Headers } from '../../../proxy/headers.js';
import { responseHasBody } from '../../../proxy/message.js';
import type { ResponseHead, Source } from '../../../proxy/message.js';
import { ResponseFilter } from '../../../proxy/response-filter.js';
import { codingOf, offerReadableCodings, READABLE_CODINGS } from '../content-coding.js';

export function decompressRequest(body: Buffer, headers: Headers, limit: number): Buffer {
  const name = headers.get('content-encoding');
  const coding = codingOf(name);
  if (coding === 'identity' || body.length === 0) return body;
  if (!coding) throw new Failure(415, 'body-encoding', `the request's content-encoding must be ${READABLE_CODINGS}`);
  try {
    return coding.decode(body, limit, true);
  } catch (error) {
    if (error instanceof RangeError) {
      throw new Failure(413, 'body-too-large', `the request body is larger than ${limit} bytes when decompressed`);
    }
    throw new Failure(400, 'body-encoding', `the request body is not valid ${name!}`);
  }
}

/**
 * Decompresses a response as it arrives, for the filters that were made before it. A response in an unknown coding
 * passes as it is, with its `content-encoding`.
 */
export class Decompression extends ResponseFilter {
  private stream: Transform | undefined = undefined;

  constructor(
    exchange: Exchange,
    private readonly wanted: (head: ResponseHead) => boolean = () => true,
  ) {
    super(exchange);
    offerReadableCodings(exchange.request.headers);
  }

  override start(head: ResponseHead, source?: Source): void {
    const { exchange, next } = this;
    // A second start is a failure that takes the place of a response which the client has not seen.
    this.stream?.destroy();
    const name = head.headers.get('content-encoding');
    const coding = codingOf(name);
    const readable = responseHasBody(exchange.request.method, head.status) && this.wanted(head);
    const stream = readable && coding !== 'identity' ? coding?.decoder() : undefined;
    this.stream = stream;
    if (!stream) {
      next.start(head, source);
      return;
    }
    const guarded = (work: () => void) => {
      try {
        if (this.stream === stream && !exchange.outcome) work();
      } catch (error) {
        fail(exchange, error);
      }
    };
    stream.on('data', (chunk: Buffer) =>
      guarded(() => {
        if (!next.write(chunk)) stream.pause();
      }),
    );
    stream.on('end', () => guarded(() => next.end()));
    stream.on('drain', () => source?.resume());
    stream.on('error', () =>
      fail(exchange, new Failure(502, 'upstream-malformed', `the response is not valid ${name!}`)),
    );
    exchange.onDone(() => stream.destroy());
    for (const each of ['content-encoding', 'content-length', 'etag']) head.headers.delete(each);
    next.start(head, stream);
  }

  override write(chunk: Buffer): boolean {
    return this.stream ? this.stream.destroyed || this.stream.write(chunk) : this.next.write(chunk);
  }

  override end(trailers?: Headers): void {
    if (this.stream) this.stream.end();
    else this.next.end(trailers);
  }
}
