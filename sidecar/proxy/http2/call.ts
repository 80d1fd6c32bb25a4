import type { ClientHttp2Stream, IncomingHttpStatusHeader } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../../../core/log.js';
import { CallError, StreamReset } from '../call.js';
import type { Call, Receiver } from '../call.js';
import type { Headers } from '../headers.js';
import { isGrpc } from '../message.js';
import type { BodySink, RequestHead, Source } from '../message.js';
import type { RequestBody } from '../request-body.js';
import { BODY, BODY_AND_TRAILERS, CANCEL, END_STREAM, fromRaw, NO_BODY, REFUSED_STREAM, sendFields } from './fields.js';
import type { Http2Pool, Lease } from './pool.js';
import { endedByPeer, endStream, readStream, watchEnd } from './stream-body.js';

const ABORTED = AbortSignal.abort();

/** One request on an HTTP/2 session. */
export class Http2Call implements Call, BodySink, Source {
  private stream: ClientHttp2Stream | undefined = undefined;
  private started = false;
  /** gRPC requests have none, and waiting for trailers costs a frame. */
  private readonly mayHaveTrailers: boolean;

  constructor(
    private readonly pool: Http2Pool,
    private readonly request: RequestHead,
    private readonly body: RequestBody | undefined,
    private receiver: Receiver | undefined,
  ) {
    this.mayHaveTrailers = !isGrpc(request);
    this.findSession();
  }

  cancel(): void {
    this.receiver = undefined;
    this.body?.unpipe(this);
    this.abort();
  }

  halfClose(): boolean {
    return false;
  }

  resume(): void {
    this.stream?.resume();
  }

  write(chunk: Buffer): boolean {
    return this.stream?.writable ? this.stream.write(chunk) : true;
  }

  end(trailers?: Headers): void {
    if (!this.mayHaveTrailers) this.stream?.end();
    else if (this.stream) endStream(this.stream, trailers);
  }

  abort(): void {
    // This is how to send CANCEL alone. `close` would first mark the body complete.
    if (this.stream) addAbortSignal(ABORTED, this.stream);
  }

  private findSession(): void {
    if (!this.receiver) return;
    const lease = this.pool.available();
    if (lease) this.open(lease);
    else {
      this.pool.grow().then(
        () => this.findSession(),
        (error: unknown) => this.fail(error instanceof CallError ? error : new CallError('connect', messageOf(error))),
      );
    }
  }

  private open(lease: Lease): void {
    const { request, body, pool } = this;
    const pseudo = {
      ':method': request.method,
      ':scheme': pool.scheme,
      ':authority': request.authority || pool.authority,
      ':path': request.target,
    };
    let stream: ClientHttp2Stream;
    try {
      const withBody = this.mayHaveTrailers ? BODY_AND_TRAILERS : BODY;
      const options = body ? withBody : NO_BODY;
      stream = sendFields(pseudo, request.headers, (fields) => lease.session.request(fields, options));
    } catch (error) {
      process.nextTick(() => this.fail(new CallError('stale', messageOf(error), false)));
      return;
    }
    this.stream = stream;
    lease.streams++;
    lease.tables.noteStream();
    const reused = lease.requests++ > 0;

    stream.on('headers', (fields: IncomingHttpStatusHeader, _flags: number, raw: string[]) =>
      this.receiver?.inform({ status: fields[':status'] ?? 100, headers: fromRaw(raw) }),
    );
    stream.on('response', (fields: IncomingHttpStatusHeader, flags: number, raw: string[]) => {
      this.started = true;
      this.receiver?.start({ status: fields[':status'] ?? 502, headers: fromRaw(raw) }, this);
      if (flags & END_STREAM) this.finish(undefined);
    });
    watchEnd(stream);
    readStream(
      stream,
      (chunk) => this.receiver?.write(chunk) ?? true,
      (trailers) => this.started && endedByPeer(stream) && this.finish(trailers),
    );
    stream.on('drain', () => body?.resume()).on('error', () => undefined);
    stream.on('close', () => {
      lease.streams--;
      if (stream.rstCode === CANCEL) pool.noteReset(lease);
      body?.unpipe(this);
      if (this.receiver) this.fail(this.whyClosed(stream, lease.session.destroyed, reused));
    });
    body?.pipe(this);
  }

  private whyClosed({ rstCode }: ClientHttp2Stream, sessionEnded: boolean, reused: boolean): CallError {
    if (rstCode === REFUSED_STREAM && !this.started) return new CallError('stale', 'the stream was refused', false);
    // Node gives the streams of a lost connection a code of its own making.
    if (!sessionEnded) return new StreamReset(rstCode);
    return new CallError(reused && !this.started ? 'stale' : 'reset', 'the connection closed');
  }

  private finish(trailers: Headers | undefined): void {
    const { receiver } = this;
    this.receiver = undefined;
    receiver?.end(trailers);
  }

  private fail(error: CallError): void {
    const { receiver } = this;
    this.receiver = undefined;
    receiver?.fail(error);
  }
}
