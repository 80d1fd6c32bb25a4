import type { Exchange } from '../proxy/exchange.js';
import { Failure } from '../proxy/failure.js';
import { HOP_HEADER } from '../routing/hop.js';

const VIA_NAME = 'lanemesh';
const MAX_PASSES = 8;

/** Tells the backend who called and how. What the client says of that itself is not believed. */
export function markForwarded({ request, peer }: Exchange): void {
  const { headers } = request;
  const via = headers.get('via');
  if (via !== undefined && via.split(VIA_NAME).length > MAX_PASSES) {
    throw new Failure(508, 'loop', 'the request keeps coming back to the gateway');
  }
  headers.delete(HOP_HEADER);
  headers.delete('forwarded');
  headers.setTrusted('x-forwarded-for', peer.remote.host, 'X-Forwarded-For');
  headers.setTrusted('x-forwarded-host', request.authority, 'X-Forwarded-Host');
  headers.setTrusted('x-forwarded-port', String(peer.local.port), 'X-Forwarded-Port');
  headers.setTrusted('x-forwarded-proto', peer.tls ? 'https' : 'http', 'X-Forwarded-Proto');
  headers.setTrusted('x-real-ip', peer.remote.host, 'X-Real-IP');
  // RFC 9110, section 7.6.3.
  headers.raw.push('Via', `${request.version} ${VIA_NAME}`);
}
