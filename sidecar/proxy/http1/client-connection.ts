import type { Socket } from 'node:net';
import { CallError } from '../call.js';
import type { CallFault } from '../call.js';
import type { Headers } from '../headers.js';
import { noteBuffer } from '../heap.js';
import type { ResponseHead } from '../message.js';
import type { Http1Call } from './call.js';
import type { ReadBuffers } from './read-buffers.js';
import { ResponseReader } from './response-reader.js';
import type { ResponseEvents } from './response-reader.js';
import { readOnAfterReset } from './read-on.js';
import { requestHead } from './serialize.js';
import { Writer } from './writer.js';

/** What a connection needs from its pool. */
export interface Pool {
  /** The Host for a request that has none. */
  readonly authority: string;
  keep(connection: ClientConnection): void;
  /** `byUpstream`: it was idle, and the upstream closed it. */
  forget(connection: ClientConnection, byUpstream: boolean): void;
  /** A connection that could have carried more requests will not. */
  noteLoss(): void;
  noteKeepAlive(hint: string): void;
}

/** An HTTP/1.1 connection to an upstream. It carries one call at a time. */
export class ClientConnection implements ResponseEvents {
  readonly writer: Writer;
  idleMs = 0;
  requests = 0;

  private readonly reader = new ResponseReader(this);
  private call: Http1Call | undefined = undefined;
  private switching: ResponseHead | undefined = undefined;
  private reusable = true;
  private answered = false;
  private requestEnded = false;
  private responseEnded = false;
  private reading = false;
  private paused = false;
  private wasReset = false;

  constructor(
    private readonly socket: Socket,
    private readonly pool: Pool,
    private readonly buffers: ReadBuffers | undefined,
  ) {
    this.writer = new Writer(socket);
    socket.on('end', this.onEnd).on('drain', this.onDrain).on('close', this.onClose);
    // A connection with no buffers may become a tunnel, which must hear of every error.
    if (!buffers) return;
    readOnAfterReset(socket, () => {
      this.wasReset = true;
      this.reusable = false;
    });
  }

  send(call: Http1Call): void {
    const { request, body } = call;
    this.call = call;
    this.requests++;
    this.answered = false;
    this.responseEnded = false;
    this.requestEnded = !body;
    this.reader.expect(request);
    const { text, framing } = requestHead(request, body !== undefined, this.pool.authority);
    this.writer.start(`${text}\r\n`, framing);
  }

  /** Returns whether more of a body of known length is to come. */
  readonly onData = (data: Buffer): boolean => {
    if (!this.call || this.responseEnded) {
      this.destroy();
      return false;
    }
    this.answered = true;
    this.reading = true;
    this.reader.feed(data);
    this.reading = false;
    if (this.switching) this.handOver(this.switching);
    else this.releaseIfDone();
    return this.reader.counting;
  };

  private readonly onEnd = (): void => {
    this.reusable = false;
    this.pool.forget(this, !this.call);
    if (!this.wasReset) this.reader.finish();
    this.broken();
  };

  private readonly onDrain = (): void => this.call?.body?.resume();

  private readonly onClose = (): void => {
    this.reader.close();
    this.broken();
  };

  onResponse(head: ResponseHead, persistent: boolean, keepAliveHint: string | undefined): void {
    if (!persistent) {
      this.reusable = false;
      this.pool.noteLoss();
    }
    if (keepAliveHint !== undefined) this.pool.noteKeepAlive(keepAliveHint);
    if (head.status === 101) this.switching = head;
    else if (head.status < 200) this.call?.receiver?.inform(head);
    else this.call?.receiver?.start(head, this.call);
  }

  onResponseBody(chunk: Buffer, borrowed: boolean): void {
    const receiver = this.call?.receiver;
    if (!receiver) return;
    const giveBack = borrowed && receiver.borrows ? this.buffers?.lend(chunk) : undefined;
    if (!giveBack) noteBuffer(chunk.length);
    if (receiver.write(borrowed && !giveBack ? Buffer.from(chunk) : chunk, giveBack) || this.paused) return;
    this.paused = true;
    this.socket.pause();
  }

  onResponseEnd(trailers: Headers | undefined): void {
    this.responseEnded = true;
    this.resume();
    this.call?.takeReceiver()?.end(trailers);
  }

  onBadResponse(problem: string): void {
    this.fail('malformed', problem);
  }

  endRequest(trailers: Headers | undefined): void {
    this.writer.end(trailers);
    this.requestEnded = true;
    this.releaseIfDone();
  }

  halfClose(): void {
    this.reusable = false;
    this.writer.flush();
    this.socket.end();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.socket.resume();
  }

  /** For a connection with no call. The end of its last request may still be on its way out. */
  close(): void {
    this.writer.flush();
    this.socket.destroySoon();
  }

  destroy(): void {
    this.detachCall();
    this.pool.forget(this, false);
    this.reader.abandon();
    this.socket.destroy();
  }

  private broken(): void {
    const error: NodeJS.ErrnoException | null = this.socket.errored;
    const cause = error?.code ?? 'the connection closed';
    if (this.requests <= 1 || this.answered) this.fail('reset', cause);
    // The close may be read in the very turn that took the connection from the pool, with the request still unwritten.
    else this.fail('stale', cause, !this.writer.retract());
  }

  private fail(fault: CallFault, message: string, delivered = true): void {
    const receiver = this.call?.takeReceiver();
    this.destroy();
    receiver?.fail(new CallError(fault, message, delivered));
  }

  /** Only after the whole read is parsed: bytes beyond the response must never be taken for the next one. */
  private releaseIfDone(): void {
    if (!this.call || this.reading || !this.responseEnded || !this.requestEnded) return;
    this.detachCall();
    if (this.reusable && !this.reader.inHead) this.pool.keep(this);
    else this.close();
  }

  private detachCall(): void {
    this.call?.detach();
    this.call = undefined;
  }

  private handOver(head: ResponseHead): void {
    const { socket } = this;
    const receiver = this.call?.takeReceiver();
    this.detachCall();
    socket
      .pause()
      .off('data', this.onData)
      .off('end', this.onEnd)
      .off('drain', this.onDrain)
      .off('close', this.onClose);
    const early = this.reader.restart();
    if (early) socket.unshift(early);
    this.reader.close();
    if (receiver) receiver.upgrade(head, socket);
    else socket.destroy();
  }
}
