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

export interface ForwardPolicy {
  /** By default, the protocol that the client used. */
  protocol?: UpstreamProtocol;
  balancer?: Balancer;
  limits?: AttemptLimits;
  /** Takes the place of the usual rule for trying again. */
  retry?: RetryPolicy;
}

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

const MAX_ATTEMPTS = 16;
/** A request that crashes an instance must not go on to crash them all. */
const MAX_REPLAYS = 1;

const DEFAULT_POLICY: ForwardPolicy = {};

/** Sends a request to an instance, and to others for as long as that is safe, and streams the response back. */
export function forward(flow: Flow, destination: Upstream, policy = DEFAULT_POLICY): void {
  const { exchange } = flow;
  if (exchange.outcome) return;
  const forwarder = new Forwarder(flow, destination, policy);
  exchange.call = forwarder;
  forwarder.attempt();
}

class Forwarder implements Call, Receiver {
  /** Both are set while an attempt is under way. */
  private endpoint: Endpoint | undefined = undefined;
  private call: Call | undefined = undefined;
  private earlier: Attempts | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;
  private replays = 0;
  private started = false;
  private halfClosed = false;

  constructor(
    private readonly flow: Flow,
    private readonly destination: Upstream,
    private readonly policy: ForwardPolicy,
  ) {}

  attempt(): void {
    const { flow, policy } = this;
    const { exchange } = flow;
    const { request } = exchange;
    try {
      const endpoint = this.destination.choose(flow, this.earlier, policy.balancer ?? leastRequest);
      if (endpoint instanceof Failure) {
        flow.endpoint = undefined;
        flow.fellBack = false;
        fail(exchange, endpoint);
        return;
      }
      if (endpoint.hop !== undefined) request.headers.setTrusted(HOP_HEADER, endpoint.hop);
      else if (flow.attempts > 0) request.headers.delete(HOP_HEADER);
      flow.attempts++;
      flow.endpoint = this.endpoint = endpoint;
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
    if (endpoint?.hop !== undefined && head.headers.get(REFUSED_HEADER) === endpoint.hop) {
      this.call?.cancel();
      this.fail(new CallError('connect', 'its sidecar refused the request'));
      return;
    }
    this.flow.watcher?.answered(head);
    if (head.status >= 500) endpoint?.failed();
    else endpoint?.succeeded();
    const { retry } = this.policy;
    if (retry?.statuses.has(head.status) && this.canSendAgain() && this.allows(retry, true)) {
      this.cancel();
      this.history().broke = endpoint;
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
    this.release();
    try {
      this.flow.exchange.response.end(trailers);
    } catch (error) {
      fail(this.flow.exchange, error);
    }
  }

  upgrade(head: ResponseHead, upstream: Duplex): void {
    const { endpoint } = this;
    this.endpoint = this.call = undefined;
    this.deadlines?.stop();
    endpoint?.succeeded();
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
    if (error.fault === 'connect') endpoint.refused();
    else if (error.fault !== 'stale') endpoint.failed();

    if (!this.mayRetry(error)) {
      fail(exchange, failureFor(error));
      return;
    }
    const earlier = this.history();
    if (error.fault === 'connect') {
      earlier.refused.push(endpoint);
      earlier.cause = error.message;
    } else {
      earlier.broke = endpoint;
    }
    this.attempt();
  }

  private history(): Attempts {
    return (this.earlier ??= { refused: [], broke: undefined, cause: '' });
  }

  private startDeadlines(limits: AttemptLimits): RequestBody | undefined {
    this.deadlines = new Deadlines(limits, this.flow.exchange.body, (message) => {
      this.call?.cancel();
      this.fail(new CallError('timeout', message));
    });
    return this.deadlines.body;
  }

  private canSendAgain(): boolean {
    const { exchange, attempts } = this.flow;
    return !this.started && attempts < MAX_ATTEMPTS && exchange.body?.replayable !== false;
  }

  private allows({ attempts, withinMs, anyMethod }: RetryPolicy, delivered: boolean): boolean {
    const { flow } = this;
    if (flow.attempts >= attempts || performance.now() - flow.startedAt >= withinMs) return false;
    return !delivered || anyMethod || isIdempotent(flow.exchange.request.method);
  }

  private mayRetry({ fault, delivered }: CallError): boolean {
    if (!this.canSendAgain()) return false;
    const { retry } = this.policy;
    if (retry?.faults.has(fault) && this.allows(retry, delivered)) return true;
    if (retry && fault !== 'stale') return false;
    if (!delivered) return true;
    if (fault === 'malformed' || fault === 'timeout' || !isIdempotent(this.flow.exchange.request.method)) return false;
    // A closed pooled connection is usually the server's idle limit, and seldom the request's doing.
    if (fault === 'stale') return this.replays++ <= MAX_REPLAYS;
    return this.destination.replays && this.replays++ < MAX_REPLAYS;
  }

  private release(): void {
    if (this.endpoint) this.endpoint.active--;
    this.deadlines?.stop();
    this.endpoint = this.call = undefined;
  }
}

function failureFor(error: CallError): Failure {
  const { fault, message } = error;
  if (fault === 'connect') return new Failure(503, 'unreachable', `cannot connect to the upstream: ${message}`);
  if (fault === 'timeout') return new Failure(504, 'timeout', message);
  if (fault === 'malformed')
    return new Failure(502, 'upstream-malformed', `malformed response from the upstream: ${message}`);
  const failure = new Failure(502, 'upstream-reset', `the upstream did not complete its response: ${message}`);
  if (error instanceof StreamReset) failure.grpcStatus = grpcStatusOfReset(error.code);
  return failure;
}
