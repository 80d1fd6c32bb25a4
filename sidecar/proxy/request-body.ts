import type { Headers } from './headers.js';
import type { BodySink, Source } from './message.js';

/** A body up to this size is kept until the response starts, so that another instance can be tried. */
const REPLAY_LIMIT = 64 * 1024;

/** A request's body on its way from the client. It waits, holding the client back, until it is piped somewhere. */
export class RequestBody implements Source {
  /** Bytes that have arrived so far. */
  received = 0;
  complete = false;
  /** Whether `pipe` can still deliver the body from its first byte. */
  replayable = true;
  trailers: Headers | undefined = undefined;

  private chunks: Buffer[] = [];
  private sink: BodySink | undefined = undefined;
  private taps: BodySink[] | undefined = undefined;
  private abandoned = false;
  private aborted = false;

  constructor(private readonly source?: Source) {}

  /** A body that is already whole. It can be replayed whatever its size. */
  static of(content: Buffer, trailers?: Headers): RequestBody {
    const body = new RequestBody();
    if (content.length > 0) body.push(content);
    body.finish(trailers);
    return body;
  }

  get piped(): boolean {
    return this.sink !== undefined;
  }

  pipe(sink: BodySink): void {
    if (this.aborted || !this.replayable) {
      sink.abort();
      return;
    }
    this.sink = sink;
    let flowing = true;
    for (const chunk of this.chunks) flowing = sink.write(chunk);
    if (this.complete) sink.end(this.trailers);
    else if (flowing) this.resume();
  }

  unpipe(sink: BodySink): void {
    if (this.sink !== sink) return;
    this.sink = undefined;
    if (this.abandoned) this.resume();
  }

  /** Shows the body to an observer, once, at the pace of the real sink. Call it before `pipe`. */
  tap(observer: BodySink): void {
    for (const chunk of this.chunks) observer.write(chunk);
    if (this.complete) observer.end(this.trailers);
    else if (this.aborted) observer.abort();
    else this.taps = [...(this.taps ?? []), observer];
  }

  /** Nothing will pipe the body again: what the present sink does not take is dropped. */
  abandon(): void {
    this.abandoned = true;
    this.forget();
    if (!this.sink && !this.complete) this.resume();
  }

  resume(): void {
    this.source?.resume();
  }

  // The rest is for the connection that the body arrives on.

  push(chunk: Buffer, giveBack?: () => void): boolean {
    this.received += chunk.length;
    if (this.taps) for (const tap of this.taps) tap.write(chunk);
    if (this.sink && this.received > REPLAY_LIMIT) this.forget();
    if (this.replayable) this.chunks.push(chunk);
    if (this.sink) return this.sink.write(chunk, this.replayable || this.taps ? undefined : giveBack);
    return this.abandoned || this.received <= REPLAY_LIMIT;
  }

  finish(trailers?: Headers): void {
    this.complete = true;
    this.trailers = trailers;
    if (this.taps) for (const tap of this.taps) tap.end(trailers);
    this.sink?.end(trailers);
  }

  abort(): void {
    if (this.complete || this.aborted) return;
    this.aborted = true;
    this.forget();
    if (this.taps) for (const tap of this.taps) tap.abort();
    this.sink?.abort();
  }

  private forget(): void {
    if (!this.replayable) return;
    this.replayable = false;
    this.chunks = [];
  }
}
