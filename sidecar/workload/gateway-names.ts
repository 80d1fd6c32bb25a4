import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { Address } from '../../core/address.js';
import { BoundedMap } from '../../core/bounded-map.js';
import type { Catalog } from '../routing/catalog.js';

const MAX_NAMES = 1024;
const KEEP_MS = 30_000;

/** Tells whether a call leads to the gateway. An application that uses its sidecar as a proxy calls it by a site's name. */
export class GatewayNames {
  private readonly resolved = new BoundedMap<string, { hosts: Promise<string[]>; at: number }>(MAX_NAMES);

  constructor(private readonly catalog: Catalog) {}

  async leadsToGateway(address: Address): Promise<boolean> {
    const { catalog } = this;
    if (catalog.isTrustingGateway(address)) return true;
    if (isIP(address.host)) return false;
    const hosts = await this.resolve(address.host);
    return hosts.some((host) => catalog.isTrustingGateway({ host, port: address.port }));
  }

  private resolve(name: string): Promise<string[]> {
    const known = this.resolved.get(name);
    if (known && performance.now() - known.at < KEEP_MS) return known.hosts;
    // The call itself reports a name that does not resolve.
    const hosts = lookup(name, { all: true }).then(
      (found) => found.map(({ address }) => address),
      () => [],
    );
    this.resolved.set(name, { hosts, at: performance.now() });
    return hosts;
  }
}
