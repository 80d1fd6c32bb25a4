import { log } from '../../core/log.js';
import type { Exchange } from './exchange.js';
import { Headers } from './headers.js';
import { isGrpc } from './message.js';

/** Names the reason on every error that Lanemesh itself sends, to tell it from an application's. */
export const ERROR_HEADER = 'x-lanemesh-error';

/** An error that Lanemesh answers with. Its message goes to the client. */
export class Failure extends Error {
  /** What a gRPC client is told, where the HTTP status would mislead it. */
  grpcStatus: number | undefined = undefined;

  constructor(
    readonly status: number,
    /** A short, fixed word for logs and the error header, such as `no-instance`. */
    readonly reason: string,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

const GRPC_UNKNOWN = 2;
const grpcCodes: Record<number, number> = {
  400: 13, // INTERNAL
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 12, // UNIMPLEMENTED
  413: 8, // RESOURCE_EXHAUSTED
  421: 14, // UNAVAILABLE
  429: 8,
  500: 13,
  502: 14,
  503: 14,
  504: 4, // DEADLINE_EXCEEDED
};

const GRPC_INTERNAL = 13;
const grpcCodesOfResets: Record<number, number> = {
  0: 14, // NO_ERROR, which a server that is stopping sends: UNAVAILABLE
  7: 14, // REFUSED_STREAM
  8: 1, // CANCEL: CANCELLED
  11: 8, // ENHANCE_YOUR_CALM: RESOURCE_EXHAUSTED
  12: 7, // INADEQUATE_SECURITY: PERMISSION_DENIED
};

/** What a gRPC client would make of an HTTP/2 reset. Clients retry UNAVAILABLE, so it must not stand for them all. */
export function grpcStatusOfReset(code: number): number {
  return grpcCodesOfResets[code] ?? GRPC_INTERNAL;
}

/** Answers with a whole response. */
export function reply(exchange: Exchange, status: number, headers: Headers, body: string | Buffer = ''): void {
  const content = typeof body === 'string' ? Buffer.from(body) : body;
  if (status !== 204 && status !== 304) headers.setTrusted('content-length', String(content.length));
  const { response } = exchange;
  response.start({ status, headers });
  if (content.length > 0) response.write(content);
  response.end();
}

/** The headers and body of a failure in plain HTTP. */
export function renderFailure({ reason, message, headers }: Failure): { headers: Headers; body: string } {
  const fields = { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' };
  return { headers: Headers.from({ ...fields, [ERROR_HEADER]: reason, ...headers }), body: `lanemesh: ${message}\n` };
}

/** The one place where an error becomes a response, in HTTP or gRPC. Anything but a Failure is a bug: a logged 500. */
export function fail(exchange: Exchange, error: unknown): void {
  if (!(error instanceof Failure)) log.error('a request failed', { error, stack: (error as Error | null)?.stack });
  if (exchange.outcome) return;
  const failure = error instanceof Failure ? error : new Failure(500, 'internal', 'internal error; see the log');
  const again = exchange.failure !== undefined;
  exchange.failure = failure;
  exchange.call?.cancel();
  if (exchange.sent) {
    exchange.abort();
    return;
  }
  // A stage's sink may be what failed, and then it cannot be trusted with the answer.
  if (again || failure !== error) exchange.response = exchange;
  try {
    answer(exchange, failure);
  } catch (second) {
    if (exchange.response === exchange) exchange.abort();
    else fail(exchange, second);
  }
}

function answer(exchange: Exchange, failure: Failure): void {
  const { headers, body } = renderFailure(failure);
  if (!isGrpc(exchange.request)) {
    reply(exchange, failure.status, headers, body);
    return;
  }
  headers.set('content-type', 'application/grpc');
  headers.set('grpc-status', String(failure.grpcStatus ?? grpcCodes[failure.status] ?? GRPC_UNKNOWN));
  headers.set('grpc-message', percentEncoded(body.trimEnd()));
  exchange.response.start({ status: 200, headers });
  exchange.response.end();
}

/** As gRPC wants its message: only `%` and what is not printable ASCII are escaped. */
function percentEncoded(text: string): string {
  return text.replace(/[^ -$&-~]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));
}
