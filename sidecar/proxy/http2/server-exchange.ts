import type { ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';
import { log } from '../../../core/log.js';
import { flushSoon } from '../batch.js';
import type { Flushable } from '../batch.js';
import { Exchange } from '../exchange.js';
import type { Peer } from '../exchange.js';
import { Headers } from '../headers.js';
import { isGrpc, responseHasBody } from '../message.js';
import type { RequestHead, ResponseHead, Source } from '../message.js';
import { RequestBody } from '../request-body.js';
import { BODY_AND_TRAILERS, CANCEL, INTERNAL_ERROR, NO_BODY, sendFields } from './fields.js';
import { endStream, readStream } from './stream-body.js';

/** One HTTP/2 stream from a client. */
export class ServerExchange extends Exchange implements Flushable {
  private readonly incoming: RequestBody | undefined;
  private readonly method: string;
  /** Held for a moment, so that a response with no body is one frame: gRPC gives that form a meaning of its own. */
  private unsent: ResponseHead | undefined = undefined;
  private source: Source | undefined = undefined;
  private hasBody = true;

  constructor(
    private readonly stream: ServerHttp2Stream,
    request: RequestHead,
    hasBody: boolean,
    peer: Peer,
  ) {
    const body = hasBody ? new RequestBody({ resume: () => void stream.resume() }) : undefined;
    super(request, body, peer);
    this.incoming = body;
    this.method = request.method;
    if (body) {
      readStream(
        stream,
        (chunk) => body.push(chunk),
        (trailers) => {
          if (!stream.aborted) body.finish(trailers);
        },
      );
    }
    const onGone = () => {
      this.settle('left');
      body?.abort();
    };
    stream.on('aborted', onGone).on('close', onGone);
    stream.on('drain', () => this.source?.resume());
  }

  private get open(): boolean {
    return !this.outcome && !this.stream.destroyed && !this.stream.closed;
  }

  inform({ status, headers }: ResponseHead): void {
    if (!this.open || this.sent) return;
    this.guarded(() => sendFields({ ':status': status }, headers, (fields) => this.stream.additionalHeaders(fields)));
  }

  start(head: ResponseHead, source?: Source): void {
    if (!this.open) return;
    if (this.sent) {
      this.abort();
      return;
    }
    this.sent = head;
    this.unsent = head;
    this.source = source;
    this.hasBody = responseHasBody(this.method, head.status) && head.status !== 205;
    flushSoon(this);
  }

  flush(): void {
    this.sendHead(!this.hasBody);
  }

  write(chunk: Buffer, written?: () => void): boolean {
    this.flush();
    if (!this.open || !this.hasBody) return true;
    this.sentBytes += chunk.length;
    return this.stream.write(chunk, written && ((error) => error ?? written()));
  }

  end(trailers?: Headers): void {
    if (this.outcome) return;
    this.finish(trailers);
    this.settle('complete');
  }

  abort(): void {
    if (!this.open) return;
    this.flush();
    // A gRPC client that lost its server directly would see UNAVAILABLE, where a reset would read as INTERNAL.
    if (this.sent && isGrpc(this.request)) {
      const status = String(this.failure?.grpcStatus ?? 14);
      this.finish(new Headers(['grpc-status', status, 'grpc-message', 'lanemesh: the response broke off']));
      this.settle('cut');
    } else {
      this.reset();
    }
  }

  drop(): void {
    this.settle('left');
    this.stream.close(CANCEL);
  }

  tunnel(head: ResponseHead): Duplex {
    const { stream } = this;
    if (this.open) this.guarded(() => sendFields({ ':status': 200 }, head.headers, (fields) => stream.respond(fields)));
    this.sent = head;
    this.settle('complete');
    return stream;
  }

  private finish(trailers: Headers | undefined): void {
    const oneFrame = !this.hasBody || (this.unsent !== undefined && !trailers);
    this.sendHead(oneFrame);
    this.sentTrailers = trailers;
    if (!oneFrame) endStream(this.stream, trailers);
    this.incoming?.abandon();
  }

  private sendHead(last: boolean): void {
    const head = this.unsent;
    this.unsent = undefined;
    if (!head || !this.open) return;
    const options = last ? NO_BODY : BODY_AND_TRAILERS;
    this.guarded(() =>
      sendFields({ ':status': head.status }, head.headers, (fields) => this.stream.respond(fields, options)),
    );
  }

  /** Node throws on some heads that HTTP/1.1 allows, such as a status above 599. */
  private guarded(send: () => void): void {
    try {
      send();
    } catch (error) {
      log.warn('a response cannot be sent over HTTP/2', { error });
      this.reset();
    }
  }

  private reset(): void {
    this.settle('cut');
    this.stream.close(INTERNAL_ERROR);
  }
}
