import { formatAddress, isWildcard } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import { gatewayInstance } from '../../core/store/gateways.js';
import type { Store } from '../../core/store/store.js';
import { advertisedHost } from '../data-plane/advertised-host.js';

/** Tells the console and `lanemesh doctor` where this gateway's figures are, until the store is closed. */
export async function announceGateway(store: Store, listen: Address, admin: Address): Promise<void> {
  const host = advertisedHost(isWildcard(admin.host) ? admin.host : listen.host);
  const reached = formatAddress({ host: isWildcard(admin.host) ? host : admin.host, port: admin.port });
  await store.register(gatewayInstance(host, admin.port, reached)).catch((error: unknown) => {
    log.warn('cannot register, so the console will lack the figures of this gateway', { error });
  });
}
