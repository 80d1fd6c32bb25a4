import type { Duplex } from 'node:stream';
import type { Limits, Served } from './served.js';
import { SWEEP_MS } from './sweeper.js';

type Protocol = 'http1' | 'http2' | 'other';

const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n';
const REQUEST_START = /^[\r\n]*[A-Z][A-Z_-]* (?:[/*]|[A-Za-z]+:\/\/|\S+:\d+ )/;
const REQUEST_START_SO_FAR = /^[\r\n]*(?:[A-Z][A-Z_-]*(?: [\w.:/[\]-]*)?)?$/;
const MAX_LOOK = 300;
/** A connection with no request yet gets this long to send one when the listener closes. */
const CLOSING_GRACE_MS = 1000;

function protocolOf(start: string, expect: 'http' | 'any'): Protocol | undefined {
  if (start.startsWith(HTTP2_PREFACE)) return 'http2';
  if (HTTP2_PREFACE.startsWith(start)) return undefined;
  if (expect === 'http' || REQUEST_START.test(start)) return 'http1';
  return start.length < MAX_LOOK && REQUEST_START_SO_FAR.test(start) ? undefined : 'other';
}

/** Tells a connection's protocol from its first bytes, then puts them back and leaves the connection paused. */
export class Sniffer implements Served {
  private seen: Buffer | undefined;
  private remainingMs: number;

  constructor(
    private readonly socket: Duplex,
    limits: Limits,
    expect: 'http' | 'any',
    found: (protocol: Protocol) => void,
  ) {
    this.remainingMs = limits.idleTimeoutMs;
    const onEnd = () => socket.end();
    const onData = (chunk: Buffer) => {
      if (!this.seen) this.remainingMs = Math.min(this.remainingMs, limits.headerTimeoutMs);
      this.seen = this.seen ? Buffer.concat([this.seen, chunk]) : chunk;
      const protocol = protocolOf(this.seen.toString('latin1', 0, MAX_LOOK), expect);
      if (!protocol) return;
      socket.pause().off('data', onData).off('end', onEnd).unshift(this.seen);
      found(protocol);
    };
    socket.on('data', onData).on('end', onEnd).resume();
  }

  sweep(): void {
    this.remainingMs -= SWEEP_MS;
    if (this.remainingMs < 0) this.socket.destroy();
  }

  shutdown(): void {
    this.remainingMs = Math.min(this.remainingMs, CLOSING_GRACE_MS);
  }
}
