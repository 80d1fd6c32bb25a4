import { createHash } from 'node:crypto';
import type { ServiceLanes } from '../../../core/lanes/lane-table.js';
import { serviceKey } from '../../../core/lanes/tag.js';
import type { Catalog } from '../../routing/catalog.js';
import type { Identity } from '../identity.js';

export interface Listing {
  revision: string;
  text: string;
  /** By service key. */
  lanes: ReadonlyMap<string, ServiceLanes>;
}

interface Named {
  namespace: string;
  name: string;
}

const WORD = /^[!-~]+$/;

function laneLines(lanes: Listing['lanes']): string[] {
  const servicesByLane = new Map<string, string[]>();
  for (const [key, { byTag }] of lanes) {
    if (!WORD.test(key)) continue;
    for (const [tag, { lane }] of byTag) {
      const start = `lane ${tag} ${lane.spec.fallback}`;
      const services = servicesByLane.get(start) ?? [];
      services.push(key);
      servicesByLane.set(start, services);
    }
  }
  return [...servicesByLane].map(([start, services]) => `${start} ${services.sort().join(' ')}`).sort();
}

/**
 * The lanes that inner hops route by, in lines of words, since the extension has no JSON parser:
 *
 *     revision 5d41402abc4b2a76
 *     service shop/cart                      this instance's
 *     tag gray                               this instance's, or base
 *     tags gray blue                         of all lanes, on or off
 *     lane gray base shop/cart shop/pay      a lane that is on, its fallback, and the services that it reaches
 */
export class LaneListing {
  /** What lane groups list, by service key. A name stays while the lanes of a deleted group drain. */
  private readonly listed = new Map<string, Named>();
  private latest: (Listing & { version: number }) | undefined;

  /** `ownService` can change, when another program appears under the same name. */
  constructor(
    private readonly catalog: Catalog,
    private readonly self: Identity,
    private readonly ownService: () => string,
  ) {}

  get current(): Listing {
    const { version } = this.catalog;
    if (this.latest?.version !== version) {
      const { namespace, tag } = this.self;
      const lanes = this.lanesByService();
      const facts = [
        `service ${namespace}/${this.ownService()}`,
        `tag ${tag || 'base'}`,
        ['tags', ...this.catalog.lanes.tags].join(' '),
        ...laneLines(lanes),
      ].join('\n');
      const revision = createHash('sha256').update(facts).digest('hex').slice(0, 16);
      this.latest = { version, revision, lanes, text: `revision ${revision}\n${facts}` };
    }
    return this.latest;
  }

  /** A group may list a service under another name than the one that its instances give, such as a Kubernetes Service's. */
  private lanesByService(): Map<string, ServiceLanes> {
    const { catalog } = this;
    this.updateListed();
    const listedAs = new Map<string, string[]>();
    const lanes = new Map<string, ServiceLanes>();
    for (const { namespace, name } of this.listed.values()) {
      for (const other of catalog.namesOf(namespace, name)) {
        const key = serviceKey(namespace, other);
        const names = [...(listedAs.get(key) ?? []), name];
        listedAs.set(key, names);
        lanes.set(key, catalog.lanes.forService(namespace, names));
      }
    }
    return lanes;
  }

  private updateListed(): void {
    const { catalog, listed } = this;
    for (const resource of catalog.configuration.wanted) {
      if (resource.kind !== 'LaneGroup') continue;
      const { namespace } = resource.metadata;
      // The lane table has left out a group that another program wrote wrongly.
      const { services, entry } = resource.spec as Partial<typeof resource.spec>;
      for (const name of [services, entry?.services].flat()) {
        if (typeof name === 'string') listed.set(serviceKey(namespace, name), { namespace, name });
      }
    }
    for (const key of listed.keys()) {
      if (!catalog.lanes.lists(key)) listed.delete(key);
    }
  }
}
