import { Duplex, Readable } from 'node:stream';
import type { Peer } from '../exchange.js';
import { fail, Failure } from '../failure.js';
import type { Headers } from '../headers.js';
import { noteBuffer } from '../heap.js';
import type { RequestHead, Source } from '../message.js';
import { RequestBody } from '../request-body.js';
import type { Served, Server } from '../served.js';
import { reset } from '../splice.js';
import { SWEEP_MS } from '../sweeper.js';
import { BULK_READ } from './read-buffers.js';
import type { ReadBuffers } from './read-buffers.js';
import { RequestReader } from './request-reader.js';
import type { RequestEvents } from './request-reader.js';
import { failureMessage } from './serialize.js';
import { ServerExchange } from './server-exchange.js';
import type { Carrier } from './server-exchange.js';
import { takeOverReads } from './take-over-reads.js';
import { Writer } from './writer.js';

/** Closing with input unread would reset the connection and lose the last response, so input is read for a while first. */
const LINGER_MS = 2000;

/** A client's HTTP/1.1 connection. Requests are served one at a time, in order. */
export class ServerConnection implements Served, Carrier, RequestEvents, Source {
  readonly writer: Writer;
  private readonly reader: RequestReader;
  /** Set from the first large upload on. */
  private buffers: ReadBuffers | undefined = undefined;
  private state: 'open' | 'ending' | 'gone' = 'open';

  /** Requests that wait their turn. Reading stops while there are any, which bounds them. */
  private readonly waiting: ServerExchange[] = [];
  private active: ServerExchange | undefined = undefined;
  private arriving: RequestBody | undefined = undefined;
  /** Answered once the requests before it have been. */
  private refusal: Failure | undefined = undefined;

  /** Set while the reader or `advance` is running, neither of which may be entered again. */
  private busy = false;
  private bodyBlocked = false;
  private upgradePending = false;
  private heldInput = false;
  private paused = true;
  private clientEnded = false;
  private shuttingDown = false;
  private idleMs = 0;
  private headMs = 0;

  constructor(
    private readonly socket: Duplex,
    readonly peer: Peer,
    private readonly server: Server,
  ) {
    this.writer = new Writer(socket);
    this.reader = new RequestReader(server.limits.maxHeaderBytes, this);
    socket.on('data', this.onData).on('end', this.onEnd).on('drain', this.onDrain).on('close', this.onClose);
    this.updateReading();
  }

  get lastRequest(): boolean {
    return (
      this.waiting.length === 0 && !this.refusal && (this.server.draining || this.shuttingDown || this.clientEnded)
    );
  }

  private readonly onData = (data: Buffer): void => {
    if (this.state === 'open' || this.arriving?.piped) this.idleMs = 0;
    this.heldInput = this.upgradePending && !this.arriving;
    this.read(data);
    this.advance();
    if (data.length < BULK_READ || !this.reader.counting || this.state === 'gone') return;
    this.buffers ??= takeOverReads(this.socket, this.onOwnRead);
  };

  private readonly onOwnRead = (data: Buffer): boolean => {
    // Once the connection is a tunnel, it is read as a stream again.
    if (this.state === 'gone') this.socket.push(Buffer.from(data));
    else this.onData(data);
    return this.reader.counting;
  };

  private readonly onEnd = (): void => {
    this.clientEnded = true;
    if (this.arriving) this.onBadRequest(new Failure(400, 'malformed', 'malformed request: its body was cut short'));
    else this.passOnHalfClose();
    this.advance();
  };

  private readonly onDrain = (): void => {
    this.idleMs = 0;
    this.active?.source?.resume();
    this.advance();
  };

  private readonly onClose = (): void => {
    this.state = 'gone';
    this.reader.close();
    this.active?.settle('left');
    this.arriving?.abort();
  };

  onRequest(request: RequestHead, hasBody: boolean, persistent: boolean): void {
    this.headMs = 0;
    this.arriving = hasBody ? new RequestBody(this) : undefined;
    this.upgradePending = request.upgrade !== undefined || request.method === 'CONNECT';
    this.waiting.push(new ServerExchange(request, this.arriving, persistent, this));
  }

  onRequestBody(chunk: Buffer, borrowed: boolean): void {
    const buffers = borrowed ? this.buffers : undefined;
    const giveBack = buffers?.lend(chunk);
    if (!giveBack) noteBuffer(chunk.length);
    const kept = buffers && !giveBack ? Buffer.from(chunk) : chunk;
    if (this.arriving?.push(kept, giveBack) === false) this.bodyBlocked = true;
  }

  onRequestEnd(trailers: Headers | undefined): void {
    const body = this.arriving;
    this.arriving = undefined;
    this.bodyBlocked = false;
    body?.finish(trailers);
  }

  onBadRequest(failure: Failure): void {
    const body = this.arriving;
    this.arriving = undefined;
    this.bodyBlocked = false;
    this.reader.abandon();
    if (!body) {
      this.refusal = failure;
      return;
    }
    if (this.waiting.at(-1)?.incoming === body) {
      this.waiting.pop();
      this.refusal = failure;
    } else if (this.active?.incoming === body) {
      fail(this.active, failure);
    } else {
      this.finish();
    }
    body.abort();
  }

  /** The request body's sink has room again. */
  resume(): void {
    this.bodyBlocked = false;
    this.updateReading();
  }

  onResponseEnd(persistent: boolean): void {
    this.active = undefined;
    this.idleMs = 0;
    if (persistent) this.advance();
    else this.finish();
  }

  cut(hard: boolean): void {
    this.active = undefined;
    this.reader.abandon();
    this.arriving?.abort();
    this.writer.flush();
    if (hard) reset(this.socket);
    else this.finish();
  }

  detach(): Duplex {
    const { socket } = this;
    this.state = 'gone';
    this.writer.flush();
    socket
      .pause()
      .off('data', this.onData)
      .off('end', this.onEnd)
      .off('drain', this.onDrain)
      .off('close', this.onClose);
    const early = this.reader.restart();
    this.reader.close();
    // Node refuses `unshift` on a stream that has ended.
    if (early && socket.readableEnded) return Duplex.from({ readable: Readable.from(early), writable: socket });
    if (early) socket.unshift(early);
    return socket;
  }

  shutdown(): void {
    this.shuttingDown = true;
    this.advance();
  }

  sweep(): void {
    const { socket, server } = this;
    if (this.state === 'gone') return;
    if (this.state === 'ending') {
      this.idleMs += SWEEP_MS;
      if (this.idleMs > (socket.writableFinished ? LINGER_MS : server.limits.idleTimeoutMs)) socket.destroy();
    } else if (!this.active && this.reader.midHead && !this.paused) {
      this.headMs += SWEEP_MS;
      if (this.headMs <= server.limits.headerTimeoutMs) return;
      this.onBadRequest(new Failure(408, 'header-timeout', "the request's header took too long to arrive"));
      this.advance();
    } else if (!this.active || socket.writableNeedDrain || (this.arriving && !this.paused)) {
      this.idleMs += SWEEP_MS;
      if (this.idleMs <= server.limits.idleTimeoutMs) return;
      if (this.active || socket.writableLength > 0) socket.destroy();
      else this.finish();
    }
  }

  private read(data: Buffer): void {
    const nested = this.busy;
    this.busy = true;
    try {
      this.reader.feed(data);
    } finally {
      this.busy = nested;
    }
  }

  /** Starts whatever is next. A request starts only after the whole read is parsed, so a small body is complete by then. */
  private advance(): void {
    if (this.busy) return;
    this.busy = true;
    while (this.state === 'open' && !this.active && !this.socket.writableNeedDrain && this.step());
    this.busy = false;
    this.updateReading();
  }

  private step(): boolean {
    const next = this.waiting.shift();
    if (next) {
      this.active = next;
      this.server.dispatch(next);
      if (this.clientEnded) this.passOnHalfClose();
      return true;
    }
    if (this.upgradePending && !this.arriving && !this.refusal) {
      // The upgrade was declined, so what followed it is HTTP after all.
      this.upgradePending = false;
      this.heldInput = false;
      const held = this.reader.restart();
      if (held) this.read(held);
      return true;
    }
    if (this.refusal) this.writer.send(failureMessage(this.refusal));
    if (this.refusal || this.clientEnded || (this.shuttingDown && !this.receiving)) this.finish();
    return false;
  }

  /** Whether a request is on its way in. A connection's first bytes wait in the socket, where the sniffer put them back. */
  private get receiving(): boolean {
    return this.arriving !== undefined || this.reader.midHead || this.socket.readableLength > 0;
  }

  private passOnHalfClose(): void {
    const { active } = this;
    if (!active || this.waiting.length > 0 || this.refusal || active.request.method === 'CONNECT') return;
    if (!active.call?.halfClose()) this.socket.destroy();
  }

  private finish(): void {
    if (this.state !== 'open') return;
    this.state = 'ending';
    this.idleMs = 0;
    this.waiting.length = 0;
    this.heldInput = false;
    this.upgradePending = false;
    // A body that an upstream is still reading goes on to its end; no further request does.
    if (this.arriving) this.reader.abandonAfterMessage();
    else this.reader.abandon();
    this.writer.flush();
    this.socket.end();
    this.updateReading();
  }

  private updateReading(): void {
    const pause = this.bodyBlocked || this.heldInput || this.waiting.length > 0;
    if (pause === this.paused || this.state === 'gone') return;
    this.paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }
}
