import { BoundedMap } from '../../core/bounded-map.js';
import type { Endpoint } from './endpoint.js';
import type { Attempts } from './upstream.js';

const MAX_TAGS = 1024;

/** A Service's `sessionAffinity: ClientIP`. A sidecar has one client, which keeps one instance of each tag. */
export class ClientAffinity {
  private readonly byTag: BoundedMap<string, { address: string; usedAt: number }>;

  constructor(
    private readonly idleMs: number,
    previous: ClientAffinity | undefined,
  ) {
    this.byTag = previous?.byTag ?? new BoundedMap(MAX_TAGS);
  }

  /**
   * The client's instance among `endpoints`, which carry one tag. As with kube-proxy, neither errors nor new pods move
   * a client, whose session is there. It moves when its instance cannot be reached, or one of a lower `rank` can.
   */
  kept(endpoints: readonly Endpoint[], rank: number, earlier: Attempts | undefined): Endpoint | undefined {
    const last = endpoints[0] && this.byTag.get(endpoints[0].tag);
    if (!last || performance.now() - last.usedAt > this.idleMs) return undefined;
    const endpoint = endpoints.find(({ address }) => address === last.address);
    if (!endpoint || endpoint.unreachable || earlier?.refused.includes(endpoint)) return undefined;
    return endpoint.rank <= rank ? endpoint : undefined;
  }

  keep({ tag, address }: Endpoint): void {
    this.byTag.set(tag, { address, usedAt: performance.now() });
  }
}
