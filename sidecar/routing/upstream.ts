import { Failure } from '../proxy/failure.js';
import type { Balancer } from './balancer.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';

/** What a request's earlier attempts found. */
export interface Attempts {
  /** Instances that did not take the request. They are not asked again. */
  refused: Endpoint[];
  /** The instance that the last attempt broke on. Another is preferred. */
  broke: Endpoint | undefined;
  /** Why the last refusal happened. */
  cause: string;
}

/** Somewhere a request can be forwarded to. */
export interface Upstream {
  /** Whether a request that broke may be replayed, if it is idempotent. */
  readonly replays: boolean;
  choose(flow: Flow, earlier: Attempts | undefined, balancer: Balancer): Endpoint | Failure;
}

/** One address, whatever the lane: the sidecar's own application, or a host outside the mesh. */
export class FixedUpstream implements Upstream {
  readonly replays = false;

  constructor(
    readonly endpoint: Endpoint,
    private readonly unreachable: (cause: string, flow: Flow) => Failure = (cause) =>
      new Failure(502, 'unreachable', `cannot connect to ${endpoint.address}: ${cause}`),
  ) {}

  choose(flow: Flow, earlier: Attempts | undefined): Endpoint | Failure {
    return earlier?.refused.length ? this.unreachable(earlier.cause, flow) : this.endpoint;
  }
}
