import type { Duplex } from 'node:stream';
import type { Headers } from './headers.js';
import type { ResponseHead, Source } from './message.js';

/** A request on its way to an upstream. */
export interface Call {
  /** The receiver hears nothing more. */
  cancel(): void;
  /**
   * The client has closed its sending side, which may or may not mean that it left. True when that was passed on, so
   * that the upstream decides as it would have with no proxy.
   */
  halfClose(): boolean;
}

/**
 * - `connect`: no connection could be made.
 * - `stale`: a pooled connection turned out to be closed, which says nothing about the upstream's health.
 * - `reset`: the connection or stream broke.
 * - `malformed`: the response was not valid HTTP.
 * - `timeout`: the upstream took longer than the caller allows.
 */
export type CallFault = 'connect' | 'stale' | 'reset' | 'malformed' | 'timeout';

export class CallError extends Error {
  constructor(
    readonly fault: CallFault,
    message: string,
    /** False only when the upstream cannot have acted on the request. */
    readonly delivered = fault !== 'connect',
  ) {
    super(message);
  }
}

/** The upstream reset one HTTP/2 stream, and its connection carries on. */
export class StreamReset extends CallError {
  constructor(readonly code: number) {
    super('reset', `the stream was reset with code ${code}`);
  }
}

/** Gets a call's response. The last thing that it hears is `end`, `upgrade` or `fail`. */
export interface Receiver {
  inform(head: ResponseHead): void;
  start(head: ResponseHead, source: Source): void;
  /** Whether `write` can take a chunk on loan. It then calls `giveBack` once nothing refers to the chunk, or never. */
  readonly borrows?: boolean;
  write(chunk: Buffer, giveBack?: () => void): boolean;
  end(trailers?: Headers): void;
  upgrade(head: ResponseHead, upstream: Duplex): void;
  /** Before or after `start`, but never before the call has been returned. */
  fail(error: CallError): void;
}
