import type { Exchange } from './exchange.js';
import type { Sweepable } from './sweeper.js';

export interface Limits {
  /** The request line and header fields together. */
  maxHeaderBytes: number;
  /** From a request's first byte to the end of its header. */
  headerTimeoutMs: number;
  /** How long a connection may wait on its client with no progress. Waiting on an upstream does not count. */
  idleTimeoutMs: number;
  maxConnections: number;
}

export const defaultLimits: Limits = {
  maxHeaderBytes: 64 * 1024,
  headerTimeoutMs: 30_000,
  idleTimeoutMs: 3_600_000,
  maxConnections: 20_000,
};

/** What a client's connection needs from its listener. */
export interface Server {
  readonly limits: Limits;
  /** When true, each response asks the client to use a new connection next time. */
  readonly draining: boolean;
  dispatch(exchange: Exchange): void;
}

/** What a listener needs from a client's connection. */
export interface Served extends Sweepable {
  /** Closes the connection as soon as it carries no request. */
  shutdown(): void;
}
