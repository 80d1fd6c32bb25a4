// Span names and attributes, by OpenTelemetry's semantic conventions for HTTP and RPC.
import type { Attributes } from '@opentelemetry/api';
import { parseAddress } from '../../../core/address.js';
import { pathOf } from '../../../core/request-values.js';
import type { Exchange } from '../../proxy/exchange.js';
import { isGrpc } from '../../proxy/message.js';
import type { RequestHead } from '../../proxy/message.js';
import type { Endpoint } from '../../routing/endpoint.js';

const MAX_TEXT = 512;
const METHODS = new Set(['CONNECT', 'DELETE', 'GET', 'HEAD', 'OPTIONS', 'PATCH', 'POST', 'PUT', 'QUERY', 'TRACE']);
const GRPC_CODES = `OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED
  RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS
  UNAUTHENTICATED`.split(/\s+/);

export const grpcCodeName = (code: string): string => GRPC_CODES[Number(code)] ?? 'UNKNOWN';

/** A copy, because a slice would keep the whole of a long header alive for as long as its span is queued. */
function clip(text: string): string {
  return Buffer.from(text.slice(0, MAX_TEXT), 'latin1').toString();
}

/** The query is left out, since it may hold credentials. */
const pathIn = (request: RequestHead) => clip(pathOf(request.target));

export function spanName(request: RequestHead): string {
  if (isGrpc(request)) return pathIn(request).slice(1);
  return METHODS.has(request.method) ? request.method : 'HTTP';
}

function methodAttributes(request: RequestHead): Attributes {
  const { method } = request;
  if (isGrpc(request)) return { 'rpc.system.name': 'grpc', 'rpc.method': pathIn(request).slice(1) };
  if (METHODS.has(method)) return { 'http.request.method': method };
  return { 'http.request.method': '_OTHER', 'http.request.method_original': clip(method) };
}

export function serverAttributes({ request, peer }: Exchange): Attributes {
  const attributes = methodAttributes(request);
  const server = parseAddress(clip(request.authority), peer.tls ? 443 : 80);
  attributes['server.address'] = server?.host;
  attributes['server.port'] = server?.port;
  attributes['network.peer.address'] = peer.remote.host;
  attributes['network.peer.port'] = peer.remote.port;
  if (isGrpc(request)) return attributes;
  const agent = request.headers.get('user-agent');
  attributes['url.scheme'] = peer.tls ? 'https' : 'http';
  attributes['url.path'] = pathIn(request);
  attributes['network.protocol.version'] = request.version;
  attributes['user_agent.original'] = agent && clip(agent);
  return attributes;
}

export function clientAttributes(request: RequestHead, endpoint: Endpoint, earlierAttempts: number): Attributes {
  const attributes = methodAttributes(request);
  attributes['server.address'] = endpoint.spec.host;
  attributes['server.port'] = endpoint.spec.port;
  if (isGrpc(request)) return attributes;
  attributes['url.full'] = `${endpoint.pool.options.tls ? 'https' : 'http'}://${endpoint.address}${pathIn(request)}`;
  if (earlierAttempts > 0) attributes['http.request.resend_count'] = earlierAttempts;
  return attributes;
}
