import { once } from 'node:events';
import { createServer } from 'node:net';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { canonicalHost, formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import { KEEP_ALIVE_MS } from './dial.js';
import type { Exchange, ExchangeHandler, Peer } from './exchange.js';
import { fail, Failure } from './failure.js';
import { failureMessage } from './http1/serialize.js';
import { ServerConnection } from './http1/server-connection.js';
import { stopsHere } from './max-forwards.js';
import { defaultLimits } from './served.js';
import type { Limits, Served, Server } from './served.js';
import { Reservations } from './sign-in.js';
import { Sniffer } from './sniffer.js';
import { startSweeping, stopSweeping } from './sweeper.js';

export interface ListenerOptions {
  handle: ExchangeHandler;
  limits?: Partial<Limits>;
  /** Takes each new connection, unread, in place of `serve`: to start TLS on it, or to look at where it was going. */
  accept?: (socket: Socket, peer: Peer) => void;
  /** Takes a connection to a known destination whose first bytes are not HTTP. Without it, that client gets a 400. */
  opaque?: (socket: Duplex, destination: Address) => void;
}

/** Accepts connections, speaks HTTP/1.1 or HTTP/2 on each, and hands every request to one handler. */
export class Listener implements Server {
  readonly limits: Limits;
  draining = false;
  /** Known once `listen` has resolved. */
  address: Address = { host: '', port: 0 };

  private readonly server = createServer(
    { allowHalfOpen: true, pauseOnConnect: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS },
    (socket) => this.onConnection(socket),
  );
  private readonly sockets = new Set<Socket>();
  private readonly served = new Map<Duplex, Served>();
  private closing = false;

  constructor(private readonly options: ListenerOptions) {
    this.limits = { ...defaultLimits, ...options.limits };
  }

  get connections(): number {
    return this.sockets.size;
  }

  async listen({ host, port }: Address): Promise<Address> {
    await once(this.server.listen({ host: host || undefined, port, backlog: 4096 }), 'listening');
    this.server.on('error', (error) => log.error('cannot accept a connection', { error }));
    const bound = this.server.address() as AddressInfo;
    this.address = { host: bound.address, port: bound.port };
    return this.address;
  }

  /** Speaks HTTP on a connection: one that `accept` took, or the inside of a tunnel. */
  serve(socket: Duplex, peer: Peer): void {
    if (socket.destroyed) return;
    const { opaque } = this.options;
    const { destination } = peer;
    const reservations = new Reservations(() => this.served.get(socket)?.shutdown());
    peer.reservations = reservations;
    socket.on('error', () => undefined);
    socket.on('close', () => {
      this.track(socket, undefined);
      reservations.release();
    });
    const sniffer = new Sniffer(socket, this.limits, destination && opaque ? 'any' : 'http', (protocol) => {
      this.track(socket, undefined);
      if (protocol === 'http1') this.track(socket, new ServerConnection(socket, peer, this));
      else if (protocol === 'http2') void this.serveHttp2(socket, peer);
      else if (destination) opaque?.(socket, destination);
    });
    this.track(socket, sniffer);
  }

  dispatch(exchange: Exchange): void {
    try {
      if (!stopsHere(exchange)) this.options.handle(exchange);
    } catch (error) {
      fail(exchange, error);
    }
  }

  /** Stops accepting, and gives requests and tunnels up to `timeoutMs` to finish. */
  async close(timeoutMs: number): Promise<void> {
    this.draining = true;
    this.closing = true;
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const connection of this.served.values()) connection.shutdown();
    const timer = setTimeout(() => this.sockets.forEach((socket) => socket.destroy()), timeoutMs);
    await closed;
    clearTimeout(timer);
  }

  private onConnection(socket: Socket): void {
    socket.on('error', () => undefined);
    const { remoteAddress, remotePort = 0, localAddress = '', localPort = 0 } = socket;
    if (remoteAddress === undefined) {
      socket.destroy();
      return;
    }
    if (this.sockets.size >= this.limits.maxConnections) {
      this.turnAway(socket);
      return;
    }
    this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
    const peer = {
      remote: { host: canonicalHost(remoteAddress), port: remotePort },
      local: { host: canonicalHost(localAddress), port: localPort },
    };
    if (this.options.accept) this.options.accept(socket, peer);
    else this.serve(socket, peer);
  }

  private turnAway(socket: Socket): void {
    log.debug('too many connections', { listener: formatAddress(this.address) });
    // Only a plain listener knows that its client speaks HTTP.
    if (this.options.accept) {
      socket.destroy();
      return;
    }
    const message = `the limit of ${this.limits.maxConnections} connections is reached`;
    socket.resume().end(failureMessage(new Failure(503, 'too-many-connections', message)), 'latin1');
    // Closing before the request has arrived would reset the connection, and the client would lose the answer.
    const timer = setTimeout(() => socket.destroy(), 500);
    socket.on('close', () => clearTimeout(timer));
  }

  private async serveHttp2(socket: Duplex, peer: Peer): Promise<void> {
    const { ServerSession } = await import('./http2/server-session.js');
    if (!socket.destroyed) this.track(socket, new ServerSession(socket, peer, this));
  }

  private track(socket: Duplex, connection: Served | undefined): void {
    const previous = this.served.get(socket);
    if (connection) startSweeping(connection);
    if (previous) stopSweeping(previous);
    if (connection) this.served.set(socket, connection);
    else this.served.delete(socket);
    if (this.closing) connection?.shutdown();
  }
}
