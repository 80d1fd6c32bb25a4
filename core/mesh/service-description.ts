import { formatAddress } from '../address.js';
import type { Address } from '../address.js';
import type { Instance } from '../store/store.js';

/** Among the instances of one tag, routing uses those of the lowest rank that can serve. */
export const RANK = { sameNode: 0, sameZone: 1, far: 2, standby: 3 } as const;

export interface RankedInstance extends Instance {
  /** Without one it is the lowest. */
  rank?: number;
}

/** A service as routing sees it. */
export interface ServiceDescription {
  namespace: string;
  service: string;
  /** Every name that the service goes by. A lane group that lists any of them reaches it. */
  names: string[];
  /** At the address that a caller dials, and with the tag, weight and health that routing goes by. */
  instances: RankedInstance[];
  /** Pods that are starting or stopping by one account and serve by another. They take requests when no other can. */
  standby?: RankedInstance[];
  /** For a name that has no instances because several programs share it: their names. */
  dividedInto?: string[];
  /** How long an idle caller keeps its instance. */
  affinityMs?: number;
  /** The Kubernetes Service's own address, when that can lead to no tagged pod. */
  serviceAddress?: Address;
}

/** The instances that can be sent requests, each once. Of two healthy registrations of one, the later has the say. */
export function servingInstances<One extends Instance>(instances: readonly One[]): One[] {
  const distinct = new Map<string, One>();
  for (const instance of instances) {
    if (!instance.healthy) continue;
    distinct.set(`${formatAddress(instance)} ${instance.tag} ${instance.sidecar?.id ?? ''}`, instance);
  }
  return [...distinct.values()].filter((instance) => instance.weight > 0);
}
