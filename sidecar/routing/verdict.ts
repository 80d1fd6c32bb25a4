// The one judge of an attempt. Retries, ejection, the error metrics and so the guard all follow what it says.
import type { CallError, CallFault } from '../proxy/call.js';
import type { Exchange } from '../proxy/exchange.js';
import { isIdempotent } from '../proxy/message.js';

export interface Verdict {
  /** Whether an application may have seen the request. */
  seen: boolean;
  /** What the attempt shows of the instance. */
  health: 'sound' | 'failing' | 'unreachable' | 'unknown';
  /**
   * Which requests may be sent again.
   * - `any`: every request, since no application has seen it.
   * - `idempotent`: an idempotent one, once.
   * - `idempotent-elsewhere`: the same, but only where there may be another instance to send it to.
   */
  resend: 'any' | 'idempotent' | 'idempotent-elsewhere' | 'none';
}

const SUCCEEDED: Verdict = { seen: true, health: 'sound', resend: 'none' };
const FAILED: Verdict = { seen: true, health: 'failing', resend: 'none' };
const BROKE: Verdict = { seen: true, health: 'failing', resend: 'idempotent-elsewhere' };
/** A closed pooled connection is usually the server's idle limit, but the request may also have crashed it. */
const CLOSED: Verdict = { seen: true, health: 'unknown', resend: 'idempotent' };
const UNSENT: Verdict = { seen: false, health: 'unknown', resend: 'any' };
const REFUSED: Verdict = { seen: false, health: 'unreachable', resend: 'any' };

/** UNKNOWN, DEADLINE_EXCEEDED, UNIMPLEMENTED, INTERNAL, UNAVAILABLE and DATA_LOSS: the codes that blame the server. */
const GRPC_SERVER_FAULTS = new Set(['2', '4', '12', '13', '14', '15']);

/** For an attempt that got a response. */
export function judgeResponse(status: number, grpcStatus: string | undefined): Verdict {
  if (status >= 500) return FAILED;
  return grpcStatus !== undefined && GRPC_SERVER_FAULTS.has(grpcStatus) ? FAILED : SUCCEEDED;
}

/** For an attempt that got no response, or only part of one. */
export function judgeError({ fault, delivered }: Pick<CallError, 'fault' | 'delivered'>): Verdict {
  if (fault === 'connect') return REFUSED;
  if (!delivered) return UNSENT;
  if (fault === 'stale') return CLOSED;
  return fault === 'reset' ? BROKE : FAILED;
}

/** A route's own rule for trying again. It takes the place of a verdict's `resend`. */
export interface RetryPolicy {
  /** The first one included. */
  attempts: number;
  /** No attempt starts later than this after the request arrived. */
  withinMs: number;
  faults: ReadonlySet<CallFault>;
  statuses: ReadonlySet<number>;
  /** Whether a request that is not idempotent is sent again after an instance has seen it. */
  anyMethod: boolean;
}

/** A request at the end of one of its attempts. */
export interface Progress {
  method: string;
  /** This one included. */
  attempts: number;
  /** How many of the earlier attempts an application may have seen. */
  seenBefore: number;
  elapsedMs: number;
  /** The client has had none of the response, and the body can be sent again from its first byte. */
  rewindable: boolean;
  /** Whether the upstream is a service, and not a single address. */
  balanced: boolean;
}

const MAX_ATTEMPTS = 16;
/** A request that crashes an instance must not go on to crash them all. */
const MAX_REPLAYS = 1;

/** `ending` is the attempt's fault, or the status of its response. */
export function maySendAgain(
  verdict: Verdict,
  ending: CallFault | number,
  progress: Progress,
  policy?: RetryPolicy,
): boolean {
  if (!progress.rewindable || progress.attempts >= MAX_ATTEMPTS) return false;
  if (policy && policyAllows(policy, verdict, ending, progress)) return true;
  // A closed pooled connection is the proxy's own affair, so no policy has to ask for that retry.
  if (policy && ending !== 'stale') return false;

  if (verdict.resend === 'any') return true;
  if (verdict.resend === 'idempotent-elsewhere' && !progress.balanced) return false;
  return mayReplay(verdict, progress.method, progress.seenBefore);
}

/** Whether any proxy may replay a request that an application may have seen. */
export function mayReplay(verdict: Verdict, method: string, seenBefore: number): boolean {
  return verdict.resend !== 'none' && isIdempotent(method) && seenBefore < MAX_REPLAYS;
}

function policyAllows(policy: RetryPolicy, verdict: Verdict, ending: CallFault | number, progress: Progress): boolean {
  const named = typeof ending === 'number' ? policy.statuses.has(ending) : policy.faults.has(ending);
  if (!named || progress.attempts >= policy.attempts || progress.elapsedMs >= policy.withinMs) return false;
  return !verdict.seen || policy.anyMethod || isIdempotent(progress.method);
}

/** The gRPC status that the client was sent. */
export function grpcStatus({ request, sent, sentTrailers }: Exchange): string | undefined {
  if (request.version !== '2') return undefined;
  return sentTrailers?.get('grpc-status') ?? sent?.headers.get('grpc-status');
}

/** Whether the serving side failed the request, after all of its attempts. A client that gives up is not an error. */
export function isError(exchange: Exchange): boolean {
  if (exchange.outcome === 'cut') return true;
  return judgeResponse(exchange.sent?.status ?? 0, grpcStatus(exchange)).health === 'failing';
}
