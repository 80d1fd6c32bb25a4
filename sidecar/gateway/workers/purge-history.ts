import type { Purge } from '../../plugins/kit/cache/purge.js';

const MAX_GROUPS = 10_000;

/** What has been purged from each zone, for a worker that takes over the disk cache of one that died. */
export class PurgeHistory {
  /** There are only as many zones as the operator's settings name. */
  private readonly zones = new Map<string, Set<string> | 'all'>();

  add({ zone, group }: Purge): void {
    const groups = this.zones.get(zone) ?? new Set<string>();
    if (groups !== 'all') this.zones.set(zone, groups.add(group).size > MAX_GROUPS ? 'all' : groups);
  }

  of(zone: string): string[] | 'all' {
    const groups = this.zones.get(zone) ?? [];
    return groups === 'all' ? groups : [...groups];
  }
}
