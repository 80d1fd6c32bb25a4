import type { Duplex } from 'node:stream';
import { CallError, StreamReset } from '../proxy/call.js';
import type { Call, CallFault, Receiver } from '../proxy/call.js';
import { fail, Failure, grpcStatusOfReset } from '../proxy/failure.js';
import type { Headers } from '../proxy/headers.js';
import { isIdempotent } from '../proxy/message.js';
import type { ResponseHead, Source } from '../proxy/message.js';
import type { UpstreamProtocol } from '../proxy/connection-pool.js';
import type { RequestBody } from '../proxy/request-body.js';
import { splice } from '../proxy/splice.js';
import { leastRequest } from './balancer.js';
import type { Balancer } from './balancer.js';
import { Deadlines } from './deadlines.js';
import type { AttemptLimits } from './deadlines.js';
import type { Attempts, Upstream } from './upstream.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';
import { HOP_HEADER, REFUSED_HEADER } from './hop.js';
import { judgeError, judgeResponse, maySendAgain } from './verdict.js';
import type { RetryPolicy, Verdict } from './verdict.js';

export interface ForwardPolicy {
  /** By default, the protocol that the client used. */
  protocol?: UpstreamProtocol;
  balancer?: Balancer;
  limits?: AttemptLimits;
  /** Takes the place of the usual rule for trying again. */
  retry?: RetryPolicy;
  /**
   * The client is a proxy that counts this request's replays, so none is made here. When the connection breaks under
   * an idempotent request, the client's is broken too, and it decides as it would with no sidecar in between.
   */
  clientReplays?: boolean;
}

const DEFAULT_POLICY: ForwardPolicy = {};

/** Sends a request to an instance, and to others for as long as that is safe, and streams the response back. */
export function forward(flow: Flow, upstream: Upstream, policy = DEFAULT_POLICY): void {
  const { exchange } = flow;
  if (exchange.outcome) return;
  const forwarder = new Forwarder(flow, upstream, policy);
  exchange.call = forwarder;
  forwarder.attempt();
}

class Forwarder implements Call, Receiver {
  /** Both are set while an attempt is under way. */
  private endpoint: Endpoint | undefined = undefined;
  private call: Call | undefined = undefined;
  private earlier: Attempts | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;
  /** From the head of the response that the attempt under way has begun. The status is 0 until then. */
  private status = 0;
  private grpcStatus: string | undefined = undefined;
  /** Why the last attempt that an application may have seen got no response. */
  private broken: CallError | undefined = undefined;
  private started = false;
  private halfClosed = false;

  constructor(
    private readonly flow: Flow,
    private readonly upstream: Upstream,
    private readonly policy: ForwardPolicy,
  ) {}

  attempt(): void {
    const { flow, policy } = this;
    const { exchange } = flow;
    const { request } = exchange;
    try {
      const endpoint = this.upstream.choose(flow, this.earlier, policy.balancer ?? leastRequest);
      if (endpoint instanceof Failure) {
        this.giveUp(endpoint);
        return;
      }
      if (endpoint.hop !== undefined) request.headers.setTrusted(HOP_HEADER, endpoint.hop);
      else if (flow.attempts > 0) request.headers.delete(HOP_HEADER);
      flow.attempts++;
      flow.endpoint = endpoint;
      this.endpoint = endpoint;
      endpoint.begin();
      flow.watcher?.began(endpoint);
      const protocol = policy.protocol ?? (request.version === '2' ? 'http2' : 'http1');
      const body = policy.limits ? this.startDeadlines(policy.limits) : exchange.body;
      this.call = endpoint.pool.call(protocol, request, body, this);
      if (this.halfClosed) this.call.halfClose();
    } catch (error) {
      fail(exchange, error);
    }
  }

  cancel(): void {
    this.call?.cancel();
    this.recordResponse(undefined);
    this.release();
  }

  halfClose(): boolean {
    this.halfClosed = true;
    return this.call?.halfClose() ?? false;
  }

  // A stage's response filter runs inside these calls. If it throws, this request fails and the connection carries on.

  inform(head: ResponseHead): void {
    try {
      this.flow.exchange.response.inform(head);
    } catch (error) {
      fail(this.flow.exchange, error);
    }
  }

  start(head: ResponseHead, source: Source): void {
    const { endpoint } = this;
    const { exchange } = this.flow;
    if (!endpoint) return;
    if (endpoint.hop !== undefined && head.headers.get(REFUSED_HEADER) === endpoint.hop) {
      this.call?.cancel();
      this.fail(new CallError('connect', 'its sidecar refused the request'));
      return;
    }
    this.flow.watcher?.answered(head);
    endpoint.answered();
    // A response filter may change the head, so what the verdict needs is read first.
    this.status = head.status;
    this.grpcStatus = this.grpcStatusIn(head.headers);
    const listed = this.policy.retry?.statuses.has(head.status);
    if (listed && this.maySendAgain(judgeResponse(this.status, this.grpcStatus), head.status)) {
      this.cancel();
      this.history().seenBy.push(endpoint);
      this.broken = undefined;
      this.attempt();
      return;
    }
    this.started = true;
    try {
      exchange.response.start(head, this.deadlines ? this.deadlines.started(source) : source);
    } catch (error) {
      fail(exchange, error);
    }
  }

  /** A stage's filter may keep what it is given. */
  get borrows(): boolean {
    return this.flow.exchange.response === this.flow.exchange;
  }

  write(chunk: Buffer, giveBack?: () => void): boolean {
    const { exchange } = this.flow;
    try {
      const flowing = giveBack ? exchange.write(chunk, giveBack) : exchange.response.write(chunk);
      this.deadlines?.received(flowing);
      return flowing;
    } catch (error) {
      fail(this.flow.exchange, error);
      return true;
    }
  }

  end(trailers?: Headers): void {
    this.flow.watcher?.ended(trailers);
    this.recordResponse(trailers);
    this.release();
    try {
      this.flow.exchange.response.end(trailers);
    } catch (error) {
      fail(this.flow.exchange, error);
    }
  }

  upgrade(head: ResponseHead, upstream: Duplex): void {
    const { endpoint } = this;
    this.endpoint = undefined;
    this.call = undefined;
    this.deadlines?.stop();
    endpoint?.answered();
    endpoint?.record('sound');
    this.flow.watcher?.answered(head);
    upstream.once('close', () => endpoint && endpoint.active--);
    try {
      splice(this.flow.exchange.response.tunnel(head), upstream);
    } catch (error) {
      upstream.destroy();
      fail(this.flow.exchange, error);
    }
  }

  fail(error: CallError): void {
    const { endpoint } = this;
    const { exchange } = this.flow;
    this.release();
    if (!endpoint) return;
    this.flow.watcher?.failed(error);
    // Most servers take a half-close for a client that left, and drop the connection. That is no fault of theirs.
    if (this.halfClosed && (error.fault === 'stale' || error.fault === 'reset')) {
      exchange.drop();
      return;
    }
    const verdict = judgeError(error);
    endpoint.record(verdict.health);
    // The pool's other connections may be closed too, and a request has only one replay to spend.
    if (verdict.resend === 'idempotent') endpoint.pool.retire();

    if (this.policy.clientReplays && verdict.seen) {
      this.leaveToClient(verdict, error);
      return;
    }
    if (!this.maySendAgain(verdict, error.fault)) {
      fail(exchange, failureFor(error));
      return;
    }
    const earlier = this.history();
    if (verdict.seen) {
      earlier.seenBy.push(endpoint);
      this.broken = error;
    } else if (verdict.health === 'unreachable') {
      earlier.refused.push(endpoint);
      earlier.cause = error.message;
    }
    this.attempt();
  }

  private leaveToClient(verdict: Verdict, error: CallError): void {
    const { exchange } = this.flow;
    const failure = failureFor(error);
    const clientMayReplay = verdict.resend !== 'none' && !this.started && isIdempotent(exchange.request.method);
    if (clientMayReplay) {
      exchange.failure = failure;
      exchange.hangUp();
    } else {
      fail(exchange, failure);
    }
  }

  /** No instance is left. If one has seen the request, the error is that instance's, and never says that none has. */
  private giveUp(noInstance: Failure): void {
    const { flow, broken } = this;
    flow.endpoint = this.earlier?.seenBy.at(-1);
    if (!flow.endpoint) flow.fellBack = false;
    fail(flow.exchange, broken ? failureFor(broken) : noInstance);
  }

  /** A response is judged when it ends or its client leaves, since it can still break off, and gRPC's status is last. */
  private recordResponse(trailers: Headers | undefined): void {
    if (this.status === 0) return;
    const { health } = judgeResponse(this.status, this.grpcStatusIn(trailers) ?? this.grpcStatus);
    this.endpoint?.record(health);
  }

  private grpcStatusIn(fields: Headers | undefined): string | undefined {
    return this.flow.exchange.request.version === '2' ? fields?.get('grpc-status') : undefined;
  }

  private history(): Attempts {
    this.earlier ??= { refused: [], cause: '', seenBy: [] };
    return this.earlier;
  }

  private startDeadlines(limits: AttemptLimits): RequestBody | undefined {
    this.deadlines = new Deadlines(limits, this.flow.exchange.body, (message) => {
      this.call?.cancel();
      this.fail(new CallError('timeout', message));
    });
    return this.deadlines.body;
  }

  private maySendAgain(verdict: Verdict, ending: CallFault | number): boolean {
    const { exchange, attempts, startedAt } = this.flow;
    const progress = {
      method: exchange.request.method,
      attempts,
      seenBefore: this.earlier?.seenBy.length ?? 0,
      elapsedMs: performance.now() - startedAt,
      rewindable: !this.started && exchange.body?.replayable !== false,
      balanced: this.upstream.balanced,
    };
    return maySendAgain(verdict, ending, progress, this.policy.retry);
  }

  private release(): void {
    if (this.endpoint) this.endpoint.active--;
    this.deadlines?.stop();
    this.endpoint = undefined;
    this.call = undefined;
    this.status = 0;
  }
}

function failureFor(error: CallError): Failure {
  const { fault, message } = error;
  if (fault === 'connect') return new Failure(503, 'unreachable', `cannot connect to the upstream: ${message}`);
  if (fault === 'timeout') return new Failure(504, 'timeout', message);
  if (fault === 'malformed') {
    return new Failure(502, 'upstream-malformed', `malformed response from the upstream: ${message}`);
  }
  const failure = new Failure(502, 'upstream-reset', `the upstream did not complete its response: ${message}`);
  if (error instanceof StreamReset) failure.grpcStatus = grpcStatusOfReset(error.code);
  return failure;
}
