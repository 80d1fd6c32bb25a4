import { ConnectionCap } from '../../proxy/http1/connection-cap.js';
import type { LiveUpstream } from '../routes/backend.js';
import { DiscoveredUpstream } from './discovered-upstream.js';
import type { DiscoverySources, UpstreamOptions } from './discovered-upstream.js';

/** The upstreams of all routes. They outlive a reload, and their connections and health with them. */
export class UpstreamCache {
  private readonly known = new Map<string, { upstream: DiscoveredUpstream; capKey: string }>();
  private readonly caps = new Map<string, ConnectionCap>();

  /** `workers` share each limit on connections. */
  constructor(
    private readonly sources: DiscoverySources,
    private readonly workers: number,
  ) {}

  get(options: UpstreamOptions): DiscoveredUpstream {
    const key = JSON.stringify(options);
    const known = this.known.get(key);
    if (known) return known.upstream;

    const { total = Infinity, perEndpoint = Infinity } = options.connections ?? {};
    const capKey =
      Math.min(total, perEndpoint) === Infinity ? '' : JSON.stringify([options.service, total, perEndpoint]);
    const share = (limit: number) => Math.max(Math.floor(limit / this.workers), 1);
    if (capKey && !this.caps.has(capKey)) this.caps.set(capKey, new ConnectionCap(share(total), share(perEndpoint)));
    const upstream = new DiscoveredUpstream(options, this.sources, this.caps.get(capKey));
    this.known.set(key, { upstream, capKey });
    return upstream;
  }

  /** Forgets all the others. Their requests finish, and their connections close when idle. */
  keepOnly(used: ReadonlySet<LiveUpstream>): void {
    const capKeys = new Set<string>();
    for (const [key, { upstream, capKey }] of this.known) {
      if (used.has(upstream)) capKeys.add(capKey);
      else this.known.delete(key);
    }
    for (const key of this.caps.keys()) if (!capKeys.has(key)) this.caps.delete(key);
  }
}
