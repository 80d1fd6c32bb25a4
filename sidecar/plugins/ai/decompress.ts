import type { Transform } from 'node:stream';
import { brotliDecompressSync, createBrotliDecompress, createUnzip, unzipSync } from 'node:zlib';
import type { Exchange } from '../../proxy/exchange.js';
import { fail, Failure } from '../../proxy/failure.js';
import type { Headers } from '../../proxy/headers.js';
import { responseHasBody } from '../../proxy/message.js';
import type { ResponseHead, Source } from '../../proxy/message.js';
import { ResponseFilter } from '../../proxy/response-filter.js';

const zlib = { stream: createUnzip, whole: unzipSync };
const codings = new Map([
  ['gzip', zlib],
  ['x-gzip', zlib],
  ['deflate', zlib],
  ['br', { stream: createBrotliDecompress, whole: brotliDecompressSync }],
]);

export const READABLE_CODINGS = 'gzip, deflate, br';

/** The coding that a `content-encoding` value names; empty for none. */
export function codingOf(header: string | undefined): string {
  const coding = header?.trim().toLowerCase() ?? '';
  return coding === 'identity' ? '' : coding;
}

export const decompressor = (coding: string): Transform | undefined => codings.get(coding)?.stream();

export function decompressRequest(body: Buffer, coding: string, limit: number): Buffer {
  if (!coding || body.length === 0) return body;
  const known = codings.get(coding);
  if (!known) throw new Failure(415, 'body-encoding', `the request's content-encoding must be ${READABLE_CODINGS}`);
  try {
    return known.whole(body, { maxOutputLength: limit });
  } catch (error) {
    if (error instanceof RangeError) {
      throw new Failure(413, 'body-too-large', `the request body is larger than ${limit} bytes when decompressed`);
    }
    throw new Failure(400, 'body-encoding', `the request body is not valid ${coding}`);
  }
}

/** Keeps the upstream from choosing a coding that cannot be read here, such as zstd. */
function offerReadableCodings(headers: Headers): void {
  const offers = headers.get('accept-encoding')?.split(',');
  if (!offers) return;
  const readable = offers.filter((offer) => codings.has(codingOf(offer.split(';')[0])));
  headers.setTrusted('accept-encoding', readable.join(',').trim() || 'identity');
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
    const coding = codingOf(head.headers.get('content-encoding'));
    const readable = responseHasBody(exchange.request.method, head.status) && this.wanted(head);
    const stream = (this.stream = readable ? decompressor(coding) : undefined);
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
    stream.on('data', (chunk: Buffer) => guarded(() => next.write(chunk) || stream.pause()));
    stream.on('end', () => guarded(() => next.end()));
    stream.on('drain', () => source?.resume());
    stream.on('error', () =>
      fail(exchange, new Failure(502, 'upstream-malformed', `the response is not valid ${coding}`)),
    );
    exchange.onDone(() => stream.destroy());
    for (const name of ['content-encoding', 'content-length', 'etag']) head.headers.delete(name);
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
