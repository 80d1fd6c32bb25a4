import { networkInterfaces } from 'node:os';
import { isWildcard } from '../../core/address.js';

/** The address at which others reach a listener: its own, or for a wildcard the machine's first, IPv4 before IPv6. */
export function advertisedHost(bound: string): string {
  if (!isWildcard(bound)) return bound;
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(?:fe80:|169\.254\.)/i.test(address));
  const chosen = outward.find(({ family }) => family === 'IPv4') ?? (bound === '0.0.0.0' ? undefined : outward[0]);
  return chosen?.address ?? '127.0.0.1';
}
