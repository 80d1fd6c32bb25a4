import type { Duplex } from 'node:stream';
import { CallError, StreamReset } from '../proxy/call.js';
import type { Call, CallFault, Receiver } from '../proxy/call.js';
import { fail, Failure, grpcStatusOfReset } from '../proxy/failure.js';
import type { Headers } from '../proxy/headers.js';
import type { ResponseHead, Source } from '../proxy/message.js';
import type { UpstreamProtocol } from '../proxy/connection-pool.js';
import type { RequestBody } from '../proxy/request-body.js';
import { poolFor, reservationsFor } from '../proxy/sign-in.js';
import type { Reservations } from '../proxy/sign-in.js';
import { splice } from '../proxy/splice.js';
import { leastRequest } from './balancer.js';
import type { Balancer } from './balancer.js';
import { Deadlines } from './deadlines.js';
import type { AttemptLimits } from './deadlines.js';
import type { Attempts, Upstream } from './upstream.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';
import { BROKEN_HEADER, HOP_HEADER, REFUSED_HEADER, writeHop } from './hop.js';
import { judgeError, judgeResponse, maySendAgain, mayReplay } from './verdict.js';
import type { RetryPolicy, Verdict } from './verdict.js';

export interface ForwardPolicy {
  /** By default, the protocol that the client used. */
  protocol?: UpstreamProtocol;
  balancer?: Balancer;
  limits?: AttemptLimits;
  /** Takes the place of the usual rule for trying again. */
  retry?: RetryPolicy;
}

const DEFAULT_POLICY: ForwardPolicy = {};
/** A dying process closes its connections a moment before its port. A replay sent in between would be spent on it. */
const DYING_MS = 25;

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
  /** The status of the response under way, if its head showed no failure. Otherwise 0. */
  private soundStatus = 0;
  private replayTimer: NodeJS.Timeout | undefined = undefined;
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
      const reservations = reservationsFor(exchange);
      const usual = policy.balancer ?? leastRequest;
      const endpoint = this.upstream.choose(
        flow,
        this.earlier,
        reservations ? staySignedIn(reservations, usual) : usual,
      );
      if (endpoint instanceof Failure) {
        this.giveUp(endpoint);
        return;
      }
      const replay = this.broken !== undefined || flow.hop?.replay === true;
      if (endpoint.hop !== undefined) {
        const pluginRevision = flow.lane === '' ? undefined : this.upstream.newPluginRevision?.();
        writeHop(request.headers, endpoint.hop, replay, pluginRevision);
      } else if (flow.attempts > 0) {
        request.headers.delete(HOP_HEADER);
      }
      flow.attempts++;
      flow.endpoint = endpoint;
      this.endpoint = endpoint;
      endpoint.begin();
      flow.watcher?.began(endpoint);
      const protocol = policy.protocol ?? (request.version === '2' ? 'http2' : 'http1');
      // A request has one replay, which must not be lost to a pooled connection that is just closing.
      if (replay && protocol === 'http1') endpoint.pool.retire();
      const body = policy.limits ? this.startDeadlines(policy.limits) : exchange.body;
      const pool = reservations ? poolFor(exchange, reservations, endpoint.pool) : endpoint.pool;
      this.call = pool.call(protocol, request, body, this);
      if (this.halfClosed) this.call.halfClose();
    } catch (error) {
      fail(exchange, error);
    }
  }

  cancel(): void {
    this.call?.cancel();
    clearTimeout(this.replayTimer);
    this.recordEnd(undefined);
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
    endpoint.silence?.heard();
    const verdict = judgeResponse(head.status, this.grpcStatusIn(head.headers));
    const listed = this.policy.retry?.statuses.has(head.status) === true;
    const tryAnother = listed && this.maySendAgain(verdict, head.status);
    if (head.status === 502 && !tryAnother && endpoint.hop !== undefined && head.headers.get(BROKEN_HEADER)) {
      this.call?.cancel();
      this.fail(new CallError('reset', "its sidecar's connection to the application broke"));
      return;
    }
    this.flow.watcher?.answered(head);
    endpoint.record(verdict.health);
    if (verdict.health === 'sound') this.soundStatus = head.status;
    if (tryAnother) {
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
    this.recordEnd(trailers);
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
    endpoint?.silence?.heard();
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
    const { endpoint, soundStatus } = this;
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
    if (soundStatus !== 0) endpoint.recordEnd(verdict.health);
    else if (!this.started) endpoint.record(verdict.health);

    const again = this.maySendAgain(verdict, error.fault);
    const earlier = this.history();
    if (verdict.seen) {
      earlier.seenBy.push(endpoint);
      this.broken = error;
    } else if (verdict.health === 'unreachable') {
      earlier.refused.push(endpoint);
      earlier.cause = error.message;
    }
    if (!again) fail(exchange, this.failureAfter(error));
    else if (verdict.seen && this.flow.hop) this.replayTimer = setTimeout(() => this.attempt(), DYING_MS);
    else this.attempt();
  }

  /** No instance is left. If one has seen the request, the error is that instance's, and never says that none has. */
  private giveUp(noInstance: Failure): void {
    const { flow, broken } = this;
    flow.endpoint = this.earlier?.seenBy.at(-1);
    if (!flow.endpoint) flow.fellBack = false;
    fail(flow.exchange, broken ? this.failureAfter(broken) : noInstance);
  }

  /** A sidecar has one application, so it leaves an unspent replay to the calling proxy, which may have others. */
  private failureAfter(error: CallError): Failure {
    const { hop, exchange } = this.flow;
    const failure = failureFor(error);
    const verdict = judgeError(error);
    const unspent = verdict.seen && mayReplay(verdict, exchange.request.method, this.timesSeen() - 1);
    if (hop && unspent) failure.headers[BROKEN_HEADER] = '1';
    return failure;
  }

  /** How many attempts an application may have seen so far, those that the calling proxy made elsewhere included. */
  private timesSeen(): number {
    return (this.earlier?.seenBy.length ?? 0) + (this.flow.hop?.replay ? 1 : 0);
  }

  /** For a response that has ended, or whose client has left. */
  private recordEnd(trailers: Headers | undefined): void {
    if (this.soundStatus === 0) return;
    this.endpoint?.recordEnd(judgeResponse(this.soundStatus, this.grpcStatusIn(trailers)).health);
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
      seenBefore: this.timesSeen(),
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
    this.soundStatus = 0;
  }
}

/** Keeps a client on the instance that it signed in to, for as long as its lane offers that one. */
function staySignedIn(reservations: Reservations, otherwise: Balancer): Balancer {
  return (candidates, flow) => reservations.latestOf(candidates, ({ pool }) => pool) ?? otherwise(candidates, flow);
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
