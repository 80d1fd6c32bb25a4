import type { Address } from '../../core/address.js';
import type { Call, Receiver } from './call.js';
import type { DialOptions } from './dial.js';
import type { ConnectionCap } from './http1/connection-cap.js';
import { Http1Pool } from './http1/pool.js';
import { Http2Call } from './http2/call.js';
import { Http2Pool } from './http2/pool.js';
import type { RequestHead } from './message.js';
import type { RequestBody } from './request-body.js';

export interface PoolOptions extends DialOptions {
  /** How long an unused HTTP/1.1 connection is kept, unless the upstream shows that it allows less. */
  idleTimeoutMs?: number;
  /** Requests after which a connection is closed. */
  maxRequestsPerConnection?: number;
  /** Limits HTTP/1.1 connections, over all the pools that share it. */
  cap?: ConnectionCap;
  /** Set when the pool serves one client's connection alone. `onLost` hears that the upstream ends a connection. */
  reserved?: { onLost: (() => void) | undefined };
}

export type UpstreamProtocol = 'http1' | 'http2';

/** The connections to one address, in either protocol. Unused connections close by themselves, so it needs no closing. */
export class ConnectionPool {
  private http1: Http1Pool | undefined = undefined;
  private http2: Http2Pool | undefined = undefined;
  private readonly reserved = new Set<ConnectionPool>();
  private closed = false;

  constructor(
    readonly address: Address,
    readonly options: PoolOptions = {},
    private readonly reservedFrom?: ConnectionPool,
  ) {}

  /** The request's head is read when a connection is ready, which may be later: do not change it until then. */
  call(protocol: UpstreamProtocol, request: RequestHead, body: RequestBody | undefined, receiver: Receiver): Call {
    // An upgrade has no place in HTTP/2.
    if (protocol === 'http1' || request.upgrade !== undefined) {
      this.http1 ??= new Http1Pool(this.address, this.options);
      if (this.closed) this.http1.close();
      return this.http1.call(request, body, receiver);
    }
    this.http2 ??= new Http2Pool(this.address, this.options);
    return new Http2Call(this.http2, request, body, receiver);
  }

  /** A pool for one client alone, which keeps its HTTP/1.1 connections until it is closed. */
  reserve(onLost: (() => void) | undefined): ConnectionPool {
    const options = { ...this.options, maxRequestsPerConnection: undefined, reserved: { onLost } };
    const pool = new ConnectionPool(this.address, options, this);
    this.reserved.add(pool);
    return pool;
  }

  /** Ends a reservation. Each connection closes as soon as it carries no call. */
  close(): void {
    this.reservedFrom?.reserved.delete(this);
    this.closed = true;
    this.http1?.close();
    this.http2?.retire();
  }

  /** Sends no new call on a connection that is waiting for one. Calls under way go on. */
  retire(): void {
    this.http1?.retire();
    this.http2?.retire();
  }

  /** Breaks every connection, and so fails every call. */
  sever(): void {
    this.http1?.sever();
    this.http2?.sever();
    for (const pool of this.reserved) pool.sever();
  }
}
