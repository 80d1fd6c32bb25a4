import type { Socket } from 'node:net';
import { canonicalHost, isLoopback, isWildcard } from '../../core/address.js';
import type { Address } from '../../core/address.js';

/** Whether a connection that this process made has arrived at one of its own listeners, whatever name led there. */
export function reaches(socket: Socket, listener: Address): boolean {
  if (socket.remotePort !== listener.port) return false;
  const remote = canonicalHost(socket.remoteAddress ?? '');
  if (!isWildcard(listener.host)) return remote === canonicalHost(listener.host);
  return isLoopback(remote) || remote === canonicalHost(socket.localAddress ?? '');
}
