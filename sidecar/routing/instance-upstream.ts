import type { ServiceLanes } from '../../core/lanes/lane-table.js';
import { isInstancePath } from '../../core/mesh/instance-paths.js';
import type { InstanceRef } from '../../core/mesh/refs.js';
import { Failure } from '../proxy/failure.js';
import type { Balancer } from './balancer.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';
import type { ServiceUpstream } from './service-upstream.js';
import type { Attempts, MeshUpstream, Upstream } from './upstream.js';

/** One instance that a caller has named, and the rule for when a peer takes the call in its place. */
export class InstanceUpstream implements MeshUpstream {
  readonly balanced: boolean;
  readonly namespace: string;
  readonly service: string;
  readonly lanes: ServiceLanes;
  readonly newPluginRevision: Upstream['newPluginRevision'];
  private readonly alone: readonly Endpoint[];
  /** Whether it is among the instances that its service gives calls to. */
  private readonly serving: boolean;

  constructor(
    private readonly ref: Pick<InstanceRef, 'takesCalls' | 'instancePaths'>,
    private readonly endpoint: Endpoint,
    private readonly peers: ServiceUpstream,
  ) {
    this.balanced = ref.takesCalls !== 'stateful';
    this.namespace = peers.namespace;
    this.service = peers.service;
    this.lanes = peers.lanes;
    this.newPluginRevision = peers.newPluginRevision;
    this.alone = [endpoint];
    this.serving = peers.endpointFor(endpoint.spec) === endpoint;
  }

  candidates(lane: string, earlier?: Attempts): readonly Endpoint[] | Failure {
    const { endpoint, peers } = this;
    const { takesCalls } = this.ref;
    const refused = earlier?.refused.includes(endpoint) === true;
    if (takesCalls === 'gone') return peers.candidates(lane, earlier);
    if (takesCalls === 'stateful') {
      if (this.lanes.listed && !peers.admits(endpoint.tag, lane, earlier)) return peers.candidates(lane, earlier);
      if (!refused) return this.alone;
      const message = `${this.service} at ${endpoint.address} does not accept connections (${earlier.cause})`;
      return new Failure(503, 'unreachable', message);
    }

    const mayServe = !refused && peers.admits(endpoint.tag, lane, earlier);
    const isReady = this.serving || takesCalls === 'always';
    if (mayServe && isReady && !endpoint.ejected) return this.alone;
    const others = peers.candidates(lane, earlier);
    // With no peer to stand in, the instance is asked whatever its state, as it would be without a sidecar.
    return others instanceof Failure && mayServe ? this.alone : others;
  }

  isFallback(lane: string, endpoint: Endpoint): boolean {
    return this.peers.isFallback(lane, endpoint);
  }

  staysPut(target: string): boolean {
    return isInstancePath(target, this.ref.instancePaths);
  }

  choose(flow: Flow, earlier: Attempts | undefined, balancer: Balancer): Endpoint | Failure {
    let candidates = this.candidates(flow.lane, earlier);
    if (candidates instanceof Failure) return candidates;
    if (candidates === this.alone && this.isSpared()) candidates = this.warmerPeers(flow.lane, earlier) ?? candidates;
    const endpoint = candidates.length === 1 ? candidates[0]! : balancer(candidates, flow);
    flow.fellBack = this.isFallback(flow.lane, endpoint);
    return endpoint;
  }

  /** An instance that is warming up keeps the share of its calls that it has reached of its weight. */
  private isSpared(): boolean {
    const { endpoint } = this;
    if (!endpoint.spec.warmup || this.ref.takesCalls === 'stateful') return false;
    return Math.random() * endpoint.spec.weight > endpoint.weight;
  }

  private warmerPeers(lane: string, earlier: Attempts | undefined): readonly Endpoint[] | undefined {
    const candidates = this.peers.candidates(lane, earlier);
    if (candidates instanceof Failure) return undefined;
    const others = candidates.filter((other) => other !== this.endpoint && other.tag === this.endpoint.tag);
    return others.length > 0 ? others : undefined;
  }
}
