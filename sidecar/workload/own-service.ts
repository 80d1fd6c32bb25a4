import type { Address } from '../../core/address.js';
import type { Catalog } from '../routing/catalog.js';
import type { Flow } from '../routing/flow.js';
import type { ServiceUpstream } from '../routing/service-upstream.js';
import type { Identity } from './identity.js';

/** The sidecar's own service, on the port that an inbound request came to. */
export type OwnService = (flow: Flow) => ServiceUpstream;

/** `app` is the application's address as others know it. Each port is looked up again only after the catalog has changed. */
export function ownServiceIn(catalog: Catalog, self: Identity, app: () => Address | undefined): OwnService {
  // Only the application's HTTP ports get here, which bounds this.
  const byPort = new Map<number, ServiceUpstream>();
  let version = -1;
  return ({ exchange }) => {
    if (version !== catalog.version) byPort.clear();
    version = catalog.version;
    const { destination } = exchange.peer;
    const port = destination?.port ?? 0;
    let upstream = byPort.get(port);
    if (!upstream) {
      upstream = catalog.peersOf(self, (destination ?? app())!);
      byPort.set(port, upstream);
    }
    return upstream;
  };
}
