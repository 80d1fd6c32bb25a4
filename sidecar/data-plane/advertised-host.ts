import { networkInterfaces } from 'node:os';
import { canonicalHost, isWildcard } from '../../core/address.js';

const isLinkLocal = (address: string) => /^(?:fe80:|169\.254\.)/i.test(address);

/** The address at which others reach a listener: its own, or for a wildcard the machine's first, IPv4 before IPv6. */
export function advertisedHost(bound: string): string {
  if (!isWildcard(bound)) return bound;
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !isLinkLocal(address));
  const chosen = outward.find(({ family }) => family === 'IPv4') ?? (bound === '0.0.0.0' ? undefined : outward[0]);
  return chosen?.address ?? '127.0.0.1';
}

/** A dual-stack pod's other addresses: those of the other IP family on the interface that has `host`. */
export function otherHostsOf(host: string): string[] {
  const isHost = ({ address }: { address: string }) => canonicalHost(address) === canonicalHost(host);
  const addresses = Object.values(networkInterfaces()).find((list) => list?.some(isHost)) ?? [];
  const family = addresses.find(isHost)?.family;
  return addresses
    .filter((other) => other.family !== family && !other.internal && !isLinkLocal(other.address))
    .map(({ address }) => canonicalHost(address));
}
