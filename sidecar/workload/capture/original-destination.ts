import type { Socket } from 'node:net';
import koffi from 'koffi';
import { canonicalHost } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import type { Peer } from '../../proxy/exchange.js';

const SOL_IP = 0;
const SOL_IPV6 = 41;
const SO_ORIGINAL_DST = 80;
const SOCKADDR_IN_BYTES = 16;
const SOCKADDR_IN6_BYTES = 28;

// The process's own symbols include the C library's, whether that is glibc or musl.
const getsockopt = koffi.load(null).func('int getsockopt(int, int, int, void *, void *)') as (
  fd: number,
  level: number,
  name: number,
  value: Buffer,
  length: Uint32Array,
) => number;

const sockaddr = Buffer.alloc(SOCKADDR_IN6_BYTES);
const length = new Uint32Array(1);

/** Where a connection was going before the rules redirected it. Undefined for one made to the listener itself. */
export function originalDestination(socket: Socket, { local }: Peer): Address | undefined {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const ipv6 = local.host.includes(':');
  length[0] = ipv6 ? SOCKADDR_IN6_BYTES : SOCKADDR_IN_BYTES;
  if (getsockopt(fd, ipv6 ? SOL_IPV6 : SOL_IP, SO_ORIGINAL_DST, sockaddr, length) !== 0) return undefined;
  const port = sockaddr.readUInt16BE(2);
  const host = ipv6
    ? canonicalHost(sockaddr.toString('hex', 8, 24).replace(/.{4}(?!$)/g, '$&:'))
    : sockaddr.subarray(4, 8).join('.');
  return port === local.port && host === local.host ? undefined : { host, port };
}
