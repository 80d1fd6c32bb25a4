import type { Socket } from 'node:net';
import { formatAddress } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import type { Call, CallError, Receiver } from '../call.js';
import { dial } from '../dial.js';
import { Failure } from '../failure.js';
import { isToken } from '../headers.js';
import type { RequestHead } from '../message.js';
import type { PoolOptions } from '../connection-pool.js';
import type { RequestBody } from '../request-body.js';
import { startSweeping, stopSweeping, SWEEP_MS } from '../sweeper.js';
import type { Sweepable } from '../sweeper.js';
import { Http1Call } from './call.js';
import { ClientConnection } from './client-connection.js';
import type { Pool } from './client-connection.js';
import { ReadBuffers } from './read-buffers.js';

/** Below the five seconds that many servers allow: a request sent as the server closes cannot always be replayed. */
const IDLE_TIMEOUT_MS = 4000;
const MAX_IDLE = 1024;
const LINE_SAFE = /^[\x21-\x7e\x80-\xff]*$/;

/** The HTTP/1.1 connections to one address. */
export class Http1Pool implements Pool, Sweepable {
  readonly authority: string;
  /** Most recently used last. */
  private readonly idle: ClientConnection[] = [];
  private readonly sockets = new Set<Socket>();
  private idleLimitMs: number;
  private hint = '';
  private sweeping = false;
  private sweptAt = 0;
  private closed = false;

  constructor(
    private readonly address: Address,
    private readonly options: PoolOptions,
  ) {
    this.authority = formatAddress(address);
    this.idleLimitMs = options.idleTimeoutMs ?? IDLE_TIMEOUT_MS;
  }

  call(request: RequestHead, body: RequestBody | undefined, receiver: Receiver): Call {
    // These may have come from HTTP/2 or from a rewrite, neither of which knows what would break a request line.
    if (!LINE_SAFE.test(request.target) || !LINE_SAFE.test(request.authority) || !isToken(request.method)) {
      throw new Failure(400, 'malformed', 'malformed request: a space or control character in its target');
    }
    const call = new Http1Call(request, body, receiver);
    if (this.options.cap) this.options.cap.admit(this, call);
    else if (!this.reuse(call)) void this.connect(call);
    return call;
  }

  reuse(call: Http1Call): boolean {
    const connection = call.request.upgrade === undefined || this.options.reserved ? this.idle.pop() : undefined;
    if (connection) call.attach(connection);
    return connection !== undefined;
  }

  shed(): boolean {
    const oldest = this.idle[0];
    oldest?.destroy();
    return oldest !== undefined;
  }

  retire(): void {
    for (const connection of [...this.idle]) connection.destroy();
  }

  close(): void {
    this.closed = true;
    this.retire();
  }

  sever(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  keep(connection: ClientConnection): void {
    const worn = connection.requests >= (this.options.maxRequestsPerConnection ?? Infinity);
    if (worn || this.closed || this.idle.length >= MAX_IDLE) {
      connection.close();
      return;
    }
    connection.idleMs = 0;
    this.idle.push(connection);
    // A reserved connection has no idle limit: closing it would sign its client out.
    if (!this.sweeping && !this.options.reserved) {
      this.sweeping = true;
      this.sweptAt = performance.now();
      startSweeping(this);
    }
    if (this.options.cap) process.nextTick(this.options.cap.advance);
  }

  forget(connection: ClientConnection, byUpstream: boolean): void {
    const index = this.idle.indexOf(connection);
    if (index < 0) return;
    this.idle.splice(index, 1);
    this.noteLoss();
    // An upstream that closes idle connections this soon will do so again; from now on this side goes first.
    if (byUpstream && connection.idleMs >= 4 * SWEEP_MS) this.stayBelow(connection.idleMs);
  }

  noteLoss(): void {
    if (!this.closed) this.options.reserved?.onLost?.();
  }

  noteKeepAlive(hint: string): void {
    if (hint === this.hint) return;
    this.hint = hint;
    const seconds = /timeout=(\d+)/i.exec(hint)?.[1];
    if (seconds !== undefined) this.stayBelow(Number(seconds) * 1000);
  }

  sweep(): void {
    // Sweeps come late when CPU is short, and the upstream's limit runs by the clock all the same.
    const now = performance.now();
    const passedMs = Math.max(now - this.sweptAt, SWEEP_MS);
    this.sweptAt = now;
    for (const connection of [...this.idle]) {
      connection.idleMs += passedMs;
      if (connection.idleMs >= this.idleLimitMs) connection.destroy();
    }
    if (this.idle.length > 0) return;
    this.sweeping = false;
    stopSweeping(this);
  }

  private stayBelow(upstreamLimitMs: number): void {
    this.idleLimitMs = Math.min(this.idleLimitMs, upstreamLimitMs - 2 * SWEEP_MS);
  }

  async connect(call: Http1Call, onGone?: () => void): Promise<void> {
    let connection: ClientConnection | undefined;
    // A connection that may become a tunnel has to stay an ordinary stream.
    const streams = call.request.upgrade !== undefined || this.options.reserved !== undefined;
    const buffers = streams ? undefined : new ReadBuffers((data) => connection?.onData(data) ?? false);
    try {
      const socket = await dial(this.address, this.options, buffers?.onread);
      connection = new ClientConnection(socket, this, buffers);
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      if (onGone) socket.once('close', onGone);
      if (streams) socket.on('data', connection.onData);
    } catch (error) {
      onGone?.();
      call.takeReceiver()?.fail(error as CallError);
      return;
    }
    if (call.receiver) call.attach(connection);
    else this.keep(connection);
  }
}
