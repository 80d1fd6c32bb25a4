import type { Socket } from 'node:net';
import { formatAddress, isLoopback } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import { explainListenError } from '../../../core/listen-error.js';
import { log } from '../../../core/log.js';
import { UserError } from '../../../core/user-error.js';
import type { Peer } from '../../proxy/exchange.js';
import { Listener } from '../../proxy/listener.js';
import { reset } from '../../proxy/splice.js';
import type { Catalog } from '../../routing/catalog.js';
import type { Identity } from '../identity.js';
import type { Passthrough } from '../passthrough.js';
import { serveUnlessGreeted } from './greeting.js';
import { originalDestination } from './original-destination.js';
import { othersHoldSockets } from './other-sockets.js';
import { isCaptured, OwnConnections, wrongIds } from './own-connections.js';
import { relayProvisionally } from './provisional-relay.js';

export interface CaptureOptions {
  self: Identity;
  catalog: Catalog;
  passthrough: Passthrough;
  inbound: Listener;
  outbound: Listener;
  /** The application's ports that carry HTTP. */
  httpPorts: ReadonlySet<number>;
  /** Whether the application has an HTTP port. */
  hasApp: boolean;
}

/** Sorts the connections that the rules redirect to a sidecar into those to route and those to pass on. */
export class Capture {
  readonly appIsRunning = othersHoldSockets;
  private readonly own = new OwnConnections();
  /** The rules send IPv6 to `::1`, and one socket cannot have both loopback addresses. */
  private readonly outbound6: Listener;
  private warnedOfLoop = false;

  constructor(private readonly options: CaptureOptions) {
    const { self, catalog, inbound, outbound } = options;
    catalog.detour = (endpoint) => {
      if (!endpoint.hop?.endsWith(`/${self.id}`)) return endpoint;
      // Reached directly, the inbound listener serves the registered port. A call to another goes to the application.
      const via = { host: '127.0.0.1', port: inbound.address.port };
      return catalog.sidecarAt(endpoint)?.port === endpoint.port
        ? { ...endpoint, via }
        : { ...endpoint, hop: undefined };
    };
    this.outbound6 = new Listener({
      limits: outbound.limits,
      accept: (socket, peer) => this.acceptOutbound(socket, peer),
      handle: (exchange) => outbound.dispatch(exchange),
    });
  }

  /** With the wrong ids a sidecar could not even reach its store, and would wait for it with no word of why. */
  async checkIds(ownHost: string): Promise<void> {
    if (await isCaptured(ownHost)) throw new UserError(wrongIds());
  }

  /** Call when the outbound listener is open. */
  async listen(): Promise<void> {
    const address = { host: '::1', port: this.options.outbound.address.port };
    await this.outbound6.listen(address).catch((error: unknown) => {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'EADDRNOTAVAIL' && code !== 'EAFNOSUPPORT') explainListenError('--outbound', address)(error);
    });
  }

  async close(timeoutMs: number): Promise<void> {
    await this.outbound6.close(timeoutMs);
    this.own.close();
  }

  acceptInbound(socket: Socket, peer: Peer): void {
    const { inbound, passthrough, httpPorts, hasApp } = this.options;
    const destination = originalDestination(socket, peer);
    if (!destination) {
      // The sidecar comes this way when it picks its own instance. From outside, the port leads nowhere,
      // except that with no HTTP port it is what gets registered, and tells callers to try another instance.
      if (isLoopback(peer.local.host) || !hasApp) inbound.serve(socket, peer);
      else reset(socket);
    } else if (isLoopback(destination.host)) {
      reset(socket);
    } else if (httpPorts.has(destination.port)) {
      this.serve(inbound, socket, peer, destination);
    } else {
      void passthrough.relay(socket, destination);
    }
  }

  acceptOutbound(socket: Socket, peer: Peer): void {
    const { outbound, catalog, passthrough } = this.options;
    const destination = originalDestination(socket, peer);
    if (!destination) {
      outbound.serve(socket, peer);
      return;
    }
    if (this.own.has(peer.remote, destination)) {
      if (!this.warnedOfLoop) log.error(wrongIds());
      this.warnedOfLoop = true;
      reset(socket);
      return;
    }
    const authority = formatAddress(destination);
    const inMesh = () => catalog.resolve(authority) !== undefined || catalog.isTrustingGateway(destination);
    if (inMesh()) {
      this.serve(outbound, socket, peer, destination);
      return;
    }
    passthrough.dial(destination).then(
      (upstream) =>
        relayProvisionally(socket, upstream, inMesh, () => outbound.serve(socket, { ...peer, destination })),
      (error: unknown) => {
        log.debug('cannot connect', { destination: authority, error });
        reset(socket);
      },
    );
  }

  private serve(listener: Listener, socket: Socket, peer: Peer, destination: Address): void {
    serveUnlessGreeted(
      socket,
      () => this.options.passthrough.dial(destination),
      () => listener.serve(socket, { ...peer, destination }),
    );
  }
}
