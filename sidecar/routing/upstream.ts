import type { ServiceLanes } from '../../core/lanes/lane-table.js';
import { Failure } from '../proxy/failure.js';
import type { Balancer } from './balancer.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';

/** What a request's earlier attempts found. */
export interface Attempts {
  /** Instances that did not take the request. They are not asked again. */
  refused: Endpoint[];
  /** Why the last of them did not. */
  cause: string;
  /** Instances whose application may have seen the request, in order. */
  seenBy: Endpoint[];
}

/** What a request can be forwarded to: endpoints, and the rule that picks among them. */
export interface Upstream {
  /** Whether it is a service, which may have another instance when one has failed. */
  readonly balanced: boolean;
  /** The revision of this proxy's Plugins, while it is so new that other proxies may not have heard of it. */
  readonly newPluginRevision?: (() => number | undefined) | undefined;
  choose(flow: Flow, earlier: Attempts | undefined, balancer: Balancer): Endpoint | Failure;
}

/** An upstream in the mesh, whose requests follow the routing table. */
export interface MeshUpstream extends Upstream {
  readonly namespace: string;
  readonly service: string;
  readonly lanes: ServiceLanes;
  /** The instances that a request in `lane` may go to, which all carry one tag. */
  candidates(lane: string, earlier?: Attempts): readonly Endpoint[] | Failure;
  /** Whether `endpoint` serves a request in `lane` only because the lane has no instance that can. */
  isFallback(lane: string, endpoint: Endpoint): boolean;
  /** Whether a request with this target asks about one process, and so must go to the address that was dialled. */
  staysPut(target: string): boolean;
}

/** One address, whatever the lane: the sidecar's own application, or a host outside the mesh. */
export class FixedUpstream implements Upstream {
  readonly balanced = false;

  constructor(
    readonly endpoint: Endpoint,
    private readonly unreachable: (cause: string, flow: Flow) => Failure = (cause) =>
      new Failure(502, 'unreachable', `cannot connect to ${endpoint.address}: ${cause}`),
  ) {}

  choose(flow: Flow, earlier: Attempts | undefined): Endpoint | Failure {
    return earlier?.refused.length ? this.unreachable(earlier.cause, flow) : this.endpoint;
  }
}
