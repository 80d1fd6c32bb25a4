import { isIP } from 'node:net';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { BoundedMap } from '../../core/bounded-map.js';
import { log, messageOf } from '../../core/log.js';
import { dial } from '../proxy/dial.js';
import type { Exchange } from '../proxy/exchange.js';
import { fail, Failure } from '../proxy/failure.js';
import { Headers } from '../proxy/headers.js';
import { reset, splice } from '../proxy/splice.js';
import { FixedUpstream } from '../routing/upstream.js';
import { Endpoint } from '../routing/endpoint.js';

const MAX_HOSTS = 1024;
/** The application has a time limit of its own, and this one should not come first. */
const CONNECT_TIMEOUT_MS = 120_000;

/** Carries traffic for destinations outside the mesh, unchanged. */
export class Passthrough {
  private readonly upstreams = new BoundedMap<string, FixedUpstream>(MAX_HOSTS);

  /** `veto` keeps the sidecar from connecting to itself. */
  constructor(private readonly veto: (socket: Socket) => string | undefined) {}

  /** Where to forward requests for a host. */
  upstream(address: Address, secure: boolean): FixedUpstream {
    const key = `${secure ? 'https' : 'http'} ${formatAddress(address)}`;
    let upstream = this.upstreams.get(key);
    if (!upstream) {
      const tls = secure ? { servername: isIP(address.host) ? undefined : address.host } : undefined;
      const options = { tls, veto: this.veto, connectTimeoutMs: CONNECT_TIMEOUT_MS };
      upstream = new FixedUpstream(new Endpoint({ ...address, tag: '', weight: 1 }, options));
      this.upstreams.set(key, upstream);
    }
    return upstream;
  }

  /** Answers a CONNECT once the destination has accepted. */
  async tunnel(exchange: Exchange, address: Address): Promise<void> {
    try {
      const upstream = await this.dial(address);
      splice(exchange.response.tunnel({ status: 200, headers: new Headers() }), upstream);
    } catch (error) {
      fail(
        exchange,
        new Failure(502, 'unreachable', `cannot connect to ${formatAddress(address)}: ${messageOf(error)}`),
      );
    }
  }

  /** Joins a connection to its destination without reading from it. */
  async relay(client: Duplex, address: Address): Promise<void> {
    try {
      splice(client, await this.dial(address));
    } catch (error) {
      log.debug('cannot connect', { destination: formatAddress(address), error });
      reset(client);
    }
  }

  dial(address: Address): Promise<Socket> {
    return dial(address, { veto: this.veto, connectTimeoutMs: CONNECT_TIMEOUT_MS });
  }
}
