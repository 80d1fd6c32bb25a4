// This file imports nothing, so that whoever runs several processes can join their purges without loading a cache.

/** Plain data, fit to be sent to another process. */
export interface Purge {
  zone: string;
  group: string;
}

export const openZones = new Set<{ name: string; purge(group: string): Promise<boolean> }>();

/** Carries a purge out in this process. Resolves to whether anything was removed. */
export async function purgeHere({ zone, group }: Purge): Promise<boolean> {
  const zones = [...openZones].filter(({ name }) => name === zone);
  return (await Promise.all(zones.map((each) => each.purge(group)))).includes(true);
}

/** Whoever runs several processes replaces these. */
export const purges: {
  /** Every purge goes through here, and has each process run `purgeHere`. */
  send: (purge: Purge) => Promise<boolean>;
  /** The groups that may have been purged from a zone while no process had its folder open. */
  missed: (zone: string) => Promise<string[] | 'all'>;
} = { send: purgeHere, missed: () => Promise.resolve([]) };
