import type { ClientHttp2Session, Settings } from 'node:http2';
import { formatAddress } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import { dial } from '../dial.js';
import type { PoolOptions } from '../connection-pool.js';
import { startSweeping, stopSweeping, SWEEP_MS } from '../sweeper.js';
import type { Sweepable } from '../sweeper.js';
import { SESSION_WINDOW, sessionOptions } from './fields.js';
import { lightenBind } from './light-bind.js';
import { StreamTables } from './stream-tables.js';

const IDLE_TIMEOUT_MS = 60_000;
const MAX_HEADER_BYTES = 256 * 1024;
/** Assumed until the upstream states its own limit. */
const USUAL_STREAMS = 100;
/** Stream ids run out at 2^31, and each request uses two. */
const MAX_REQUESTS = 1e9;
/** Servers take many resets for an attack, and break the session with all its calls: nghttp2, and so Node, at 1,000. */
const MAX_RESETS = 500;

export interface Lease {
  session: ClientHttp2Session;
  tables: StreamTables;
  streams: number;
  maxStreams: number;
  requests: number;
  resets: number;
  idleMs: number;
}

/** The HTTP/2 sessions to one address. Another is opened when all are full, so long calls never hold up short ones. */
export class Http2Pool implements Sweepable {
  readonly authority: string;
  readonly scheme: string;
  private readonly maxRequests: number;
  private leases: Lease[] = [];
  private connecting: Promise<void> | undefined = undefined;

  constructor(
    private readonly address: Address,
    private readonly options: PoolOptions,
  ) {
    this.authority = formatAddress(address);
    this.maxRequests = options.maxRequestsPerConnection ?? MAX_REQUESTS;
    this.scheme = options.tls ? 'https' : 'http';
  }

  /** A session with room for a stream, if there is one now. */
  available(): Lease | undefined {
    return this.leases.find(
      ({ session, streams, maxStreams, requests }) =>
        streams < maxStreams && requests < this.maxRequests && !session.closed && !session.destroyed,
    );
  }

  /** Opens one more session. Calls that come meanwhile share the wait. */
  grow(): Promise<void> {
    this.connecting ??= this.connect().finally(() => {
      this.connecting = undefined;
    });
    return this.connecting;
  }

  retire(): void {
    for (const lease of this.leases) lease.requests = this.maxRequests;
  }

  sever(): void {
    for (const { session } of this.leases) session.destroy(new Error('the upstream is cut off'));
  }

  /** A session on which many calls were cancelled takes no new ones, and closes after the last. */
  noteReset(lease: Lease): void {
    if (++lease.resets >= MAX_RESETS) lease.requests = this.maxRequests;
  }

  sweep(): void {
    for (const lease of this.leases) {
      lease.idleMs = lease.streams > 0 ? 0 : lease.idleMs + SWEEP_MS;
      if (lease.idleMs > IDLE_TIMEOUT_MS) lease.session.destroy();
      else if (lease.streams === 0 && lease.requests >= this.maxRequests) lease.session.close();
    }
    this.leases = this.leases.filter(({ session }) => !session.destroyed);
    if (this.leases.length === 0) stopSweeping(this);
  }

  private async connect(): Promise<void> {
    const { connect } = await import('node:http2');
    lightenBind();
    const { tls } = this.options;
    const socket = await dial(this.address, { ...this.options, tls: tls && { ...tls, ALPNProtocols: ['h2'] } });
    socket.allowHalfOpen = false;
    const session = connect(`${this.scheme}://upstream`, {
      ...sessionOptions(MAX_HEADER_BYTES, { enablePush: false }),
      createConnection: () => socket,
    });
    const tables = new StreamTables(session);
    const lease = { session, tables, streams: 0, maxStreams: USUAL_STREAMS, requests: 0, resets: 0, idleMs: 0 };
    session.on('error', () => undefined);
    session.on('remoteSettings', ({ maxConcurrentStreams = USUAL_STREAMS }: Settings) => {
      lease.maxStreams = Math.max(maxConcurrentStreams, 1);
    });
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    this.leases.push(lease);
    startSweeping(this);
  }
}
