import { BASE } from '../../core/lanes/tag.js';
import type { Exchange } from '../proxy/exchange.js';
import type { Flow } from './flow.js';

/** UNKNOWN, DEADLINE_EXCEEDED, UNIMPLEMENTED, INTERNAL, UNAVAILABLE and DATA_LOSS: the codes that blame the server. */
const GRPC_SERVER_FAULTS = new Set(['2', '4', '12', '13', '14', '15']);

export function grpcStatus({ request, sent, sentTrailers }: Exchange): string | undefined {
  if (request.version !== '2') return undefined;
  return sentTrailers?.get('grpc-status') ?? sent?.headers.get('grpc-status');
}

/** Whether the serving side failed the request. A client that gives up is not an error. */
export function isError(exchange: Exchange): boolean {
  if (exchange.outcome === 'cut' || (exchange.sent?.status ?? 0) >= 500) return true;
  const status = grpcStatus(exchange);
  return status !== undefined && GRPC_SERVER_FAULTS.has(status);
}

/** The tag of the instance that served the request: `base`, or `none` when no instance did. */
export function servingTag({ endpoint, service }: Flow): string {
  return endpoint && service !== '' ? endpoint.tag || BASE : 'none';
}
