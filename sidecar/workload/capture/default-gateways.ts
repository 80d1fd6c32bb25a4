import { readFileSync } from 'node:fs';

/** The rows of a table in /proc/net, which is absent when the kernel lacks the family. */
function rowsOf(name: string): string[][] {
  try {
    return readFileSync(`/proc/net/${name}`, 'latin1')
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  } catch {
    return [];
  }
}

const isZero = (hex = '') => /^0+$/.test(hex);

/** The next hops of this network namespace's default routes. With most network plugins, that is the pod's own node. */
export function defaultGateways(): string[] {
  const gateways = new Set<string>();
  for (const [, , gateway = '', , , , , mask] of rowsOf('route')) {
    if (!isZero(mask) || isZero(gateway)) continue;
    // The kernel prints the address as a number in the machine's byte order.
    gateways.add(`${new Uint8Array(Uint32Array.of(parseInt(gateway, 16)).buffer).join('.')}/32`);
  }
  for (const [, prefixLength, , , gateway = ''] of rowsOf('ipv6_route')) {
    if (isZero(prefixLength) && !isZero(gateway)) gateways.add(`${gateway.match(/.{4}/g)!.join(':')}/128`);
  }
  return [...gateways];
}
