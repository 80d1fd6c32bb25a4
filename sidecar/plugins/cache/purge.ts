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

/** Every purge goes through `send`. Replace it with one that has each process run `purgeHere`. */
export const purges: { send: (purge: Purge) => Promise<boolean> } = { send: purgeHere };
