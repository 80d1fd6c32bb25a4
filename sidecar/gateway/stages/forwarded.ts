import { TAG_HEADER } from '../../../core/lanes/baggage.js';
import { Failure } from '../../proxy/failure.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { HOP_HEADER } from '../../routing/hop.js';
import { dropUnderscored } from '../../routing/underscores.js';
import { addressIn } from '../../../core/schema/address-ranges.js';
import type { AddressRanges } from '../../../core/schema/address-ranges.js';

const VIA_NAME = 'lanemesh';
const MAX_PASSES = 8;
/** What a backend believes because the gateway says it. */
const VOUCHED = [
  'x-forwarded-for',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-proto',
  'x-real-ip',
  TAG_HEADER,
  HOP_HEADER,
];

export interface ForwardedOptions {
  /** What a client says of who called and how is believed only from these. */
  trustedProxies: AddressRanges | undefined;
  /** More request headers that backends believe, in lower case. A client's spellings with underscores are removed. */
  vouchedHeaders: readonly string[];
}

/** What the client used, which may have been to a trusted proxy. */
export function schemeOf(flow: Flow): string {
  return flow.exchange.request.headers.get('x-forwarded-proto') ?? 'http';
}

/** The nearest address that is no trusted proxy's. Whatever stands before it, the client wrote. */
function clientIn(chain: string, trusted: AddressRanges): string {
  let client = '';
  for (const entry of chain.split(',').reverse()) {
    client = addressIn(entry.trim()) ?? 'unknown';
    if (!trusted.has(client)) break;
  }
  return client;
}

/** Finds who called and how, and tells the backend. */
export function markForwarded({ trustedProxies, vouchedHeaders }: ForwardedOptions): Stage {
  const vouched = [...VOUCHED, ...vouchedHeaders];
  return (next) => (flow) => {
    mark(flow, trustedProxies, vouched);
    next(flow);
  };
}

function mark(flow: Flow, trusted: AddressRanges | undefined, vouched: readonly string[]): void {
  const { request, peer } = flow.exchange;
  const { headers } = request;
  const via = headers.get('via');
  if (via !== undefined && via.split(VIA_NAME).length > MAX_PASSES) {
    throw new Failure(508, 'loop', 'the request keeps coming back to the gateway');
  }
  const told = trusted?.has(peer.remote.host) ? headers : undefined;
  const chain = told?.get('x-forwarded-for');
  const scheme = told?.get('x-forwarded-proto')?.split(',').at(-1)?.trim().toLowerCase();
  flow.client = trusted && chain ? clientIn(chain, trusted) : peer.remote.host;

  // Even from a trusted proxy, which may pass on a client's underscored spellings.
  dropUnderscored(headers, vouched);
  headers.delete(HOP_HEADER);
  if (!told) headers.delete('forwarded');
  headers.setTrusted('x-forwarded-for', chain ? `${chain}, ${peer.remote.host}` : peer.remote.host, 'X-Forwarded-For');
  headers.setTrusted('x-forwarded-host', told?.get('x-forwarded-host') ?? request.authority, 'X-Forwarded-Host');
  headers.setTrusted('x-forwarded-port', told?.get('x-forwarded-port') ?? publicPort(flow, scheme), 'X-Forwarded-Port');
  const secure = scheme === undefined ? peer.tls !== undefined : scheme === 'https' || scheme === 'wss';
  headers.setTrusted('x-forwarded-proto', secure ? 'https' : 'http', 'X-Forwarded-Proto');
  headers.setTrusted('x-real-ip', flow.client, 'X-Real-IP');
  // RFC 9110, section 7.6.3.
  headers.raw.push('Via', `${request.version} ${VIA_NAME}`);
}

/** From the Host, since a Service or a load balancer usually maps it to another before the listener. */
function publicPort({ exchange: { request, peer } }: Flow, scheme: string | undefined): string {
  const { authority } = request;
  const colon = authority.lastIndexOf(':');
  if (colon >= 0 && colon < authority.length - 1 && !authority.endsWith(']')) return authority.slice(colon + 1);
  return (scheme === undefined ? peer.tls : scheme === 'https') ? '443' : '80';
}
