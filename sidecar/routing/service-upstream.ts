import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import type { LaneRule } from '../../core/lanes/lane-rule.js';
import type { ServiceLanes } from '../../core/lanes/lane-table.js';
import { Failure } from '../proxy/failure.js';
import type { PoolOptions } from '../proxy/connection-pool.js';
import type { Balancer } from './balancer.js';
import { ClientAffinity } from './client-affinity.js';
import type { Attempts, MeshUpstream, Upstream } from './upstream.js';
import { Endpoint } from './endpoint.js';
import type { EndpointSpec } from './endpoint.js';
import type { Flow } from './flow.js';
import { SilenceWatch } from './silence-watch.js';

export interface ServiceUpstreamSpec {
  namespace: string;
  service: string;
  lanes: ServiceLanes;
  /** The healthy instances. */
  endpoints: readonly EndpointSpec[];
  pool?: PoolOptions;
  newPluginRevision?: Upstream['newPluginRevision'];
  /** Instances with this tag take base's place, for a route that asks for them by name. */
  baseTag?: string;
  /** For a name that has no instances because several programs share it: their names. */
  dividedInto?: readonly string[];
  /** Set when this proxy is one client, which keeps its instance until it has been idle for so long. */
  affinityMs?: number;
  /** Where base requests go when no instance accepts a connection. It knows of pods that the store may not. */
  serviceAddress?: Address;
}

const NONE: readonly Endpoint[] = [];

export const identity = (spec: EndpointSpec) => `${formatAddress(spec)} ${spec.tag} ${spec.hop ?? ''}`;

function isEjected(endpoint: Endpoint): boolean {
  return endpoint.ejected;
}

/** A service's instances by tag, and the rule that picks among them. It never changes: new facts make a new one. */
export class ServiceUpstream implements MeshUpstream {
  readonly balanced = true;
  readonly namespace: string;
  readonly service: string;
  readonly lanes: ServiceLanes;
  readonly baseTag: string;
  readonly newPluginRevision: Upstream['newPluginRevision'];
  private readonly byTag = new Map<string, Endpoint[]>();
  private readonly byIdentity = new Map<string, Endpoint>();
  private readonly dividedInto: readonly string[];
  private readonly ranked: boolean;
  private readonly affinity: ClientAffinity | undefined;
  /** The Kubernetes Service's own address, or nothing. */
  private readonly lastResort: readonly Endpoint[] = NONE;

  /** Instances that `previous` also had keep their connections, load and health. */
  constructor(spec: ServiceUpstreamSpec, previous?: ServiceUpstream) {
    this.namespace = spec.namespace;
    this.service = spec.service;
    this.lanes = spec.lanes;
    this.baseTag = spec.baseTag ?? '';
    this.newPluginRevision = spec.newPluginRevision;
    this.dividedInto = spec.dividedInto ?? [];
    for (const [key, given] of new Map(spec.endpoints.map((each) => [identity(each), each]))) {
      if (!(given.weight > 0)) continue;
      const endpoint = previous?.byIdentity.get(key) ?? new Endpoint(given, spec.pool);
      this.byIdentity.set(key, endpoint);
      endpoint.spec = given;
      endpoint.silence ??= new SilenceWatch(endpoint);
      const tagged = this.byTag.get(given.tag);
      if (tagged) tagged.push(endpoint);
      else this.byTag.set(given.tag, [endpoint]);
    }
    this.ranked = spec.endpoints.some(({ rank }) => rank);
    const { affinityMs, serviceAddress } = spec;
    this.affinity = affinityMs === undefined ? undefined : new ClientAffinity(affinityMs, previous?.affinity);
    if (serviceAddress) {
      const kept = previous?.lastResort.find(({ address }) => address === formatAddress(serviceAddress));
      this.lastResort = [kept ?? new Endpoint({ ...serviceAddress, tag: '', weight: 1 }, spec.pool)];
    }
  }

  get endpoints(): Endpoint[] {
    return [...this.byTag.values()].flat();
  }

  get empty(): boolean {
    return this.byTag.size === 0;
  }

  /** Its endpoint for an instance, if that is one that it gives calls to. */
  endpointFor(spec: EndpointSpec): Endpoint | undefined {
    return this.byIdentity.get(identity(spec));
  }

  /** The instances with a tag; the empty tag gives base. */
  tagged(tag: string): readonly Endpoint[] {
    return this.byTag.get(tag) ?? NONE;
  }

  /**
   * The routing table: the instances that a request in `lane` may go to, which all carry one tag. A tagged instance
   * is reached only by a request in an enabled lane with its tag.
   */
  candidates(lane: string, earlier?: Attempts): readonly Endpoint[] | Failure {
    const rule = lane === '' ? undefined : this.lanes.byTag.get(lane);
    const own = rule ? this.tagged(rule.tag) : NONE;
    const baseMayServe = this.baseMayServe(rule, earlier);
    const base = baseMayServe ? this.tagged(this.baseTag) : NONE;
    const lastResort = baseMayServe ? this.lastResort : NONE;

    let candidates = usable(own, earlier) ?? usable(base, earlier) ?? usable(lastResort, earlier);
    // With every instance ejected, trying one is better than certain failure.
    candidates ??= untried(own, earlier) ?? untried(base, earlier) ?? untried(lastResort, earlier);
    if (!candidates) return this.failure(lane, rule?.lane.spec.fallback, earlier);
    return this.ranked ? lowestRanked(candidates) : candidates;
  }

  /** Whether the routing table would give a request in `lane` to a sound instance with `tag`, if there were one. */
  admits(tag: string, lane: string, earlier?: Attempts): boolean {
    const rule = lane === '' ? undefined : this.lanes.byTag.get(lane);
    if (tag !== this.baseTag) return tag === rule?.tag;
    return this.baseMayServe(rule, earlier) && !(rule && usable(this.tagged(rule.tag), earlier));
  }

  isFallback(lane: string, endpoint: Endpoint): boolean {
    return endpoint.tag === '' && lane !== '' && this.lanes.byTag.has(lane);
  }

  /** A call to a service names no process. */
  staysPut(): boolean {
    return false;
  }

  choose(flow: Flow, earlier: Attempts | undefined, balancer: Balancer): Endpoint | Failure {
    const candidates = this.candidates(flow.lane, earlier);
    if (candidates instanceof Failure) return candidates;
    const first = candidates[0]!;
    let endpoint = this.affinity?.kept(this.tagged(first.tag), first.rank, earlier);
    endpoint ??= candidates.length === 1 ? first : balancer(candidates, flow);
    this.affinity?.keep(endpoint);
    flow.fellBack = this.isFallback(flow.lane, endpoint);
    return endpoint;
  }

  private baseMayServe(rule: LaneRule | undefined, earlier: Attempts | undefined): boolean {
    if (rule?.lane.spec.fallback === 'none') return false;
    // What a tagged instance has seen may be what broke it. Base must not be broken too, nor hide a bad release.
    return !earlier?.seenBy.some(({ tag }) => tag !== this.baseTag);
  }

  private failure(lane: string, fallback: 'base' | 'none' | undefined, earlier: Attempts | undefined): Failure {
    const { service } = this;
    const where = fallback === 'none' ? ` in lane ${lane}, which has fallback: none` : '';
    if (earlier?.refused.length) {
      const message = `no instance of ${service} accepts connections${where} (${earlier.cause})`;
      return new Failure(503, 'unreachable', message);
    }
    if (this.dividedInto.length > 0) {
      return new Failure(
        503,
        'no-instance',
        `${service} names several programs; call one of ${this.dividedInto.join(', ')}`,
      );
    }
    if (fallback === 'none' || this.byTag.size === 0) {
      return new Failure(503, 'no-instance', `${service} has no healthy instance${where}`);
    }
    return new Failure(
      503,
      'no-base',
      `${service} has no base instance, only tagged ones, which serve only their own lanes`,
    );
  }
}

function lowestRanked(endpoints: readonly Endpoint[]): readonly Endpoint[] {
  const lowest = endpoints.reduce((least, { rank }) => Math.min(least, rank), Infinity);
  return endpoints.filter(({ rank }) => rank === lowest);
}

function untried(endpoints: readonly Endpoint[], earlier: Attempts | undefined): readonly Endpoint[] | undefined {
  const rest = earlier ? endpoints.filter((endpoint) => !earlier.refused.includes(endpoint)) : endpoints;
  return rest.length > 0 ? rest : undefined;
}

/** The best of the instances that may accept a connection, if there are any. */
function usable(endpoints: readonly Endpoint[], earlier: Attempts | undefined): readonly Endpoint[] | undefined {
  if (endpoints.length === 0) return undefined;
  if (!earlier && !endpoints.some(isEjected)) return endpoints;
  const reachable = untried(endpoints, earlier)?.filter((endpoint) => !endpoint.unreachable) ?? NONE;
  const sound = reachable.filter((endpoint) => !endpoint.ejected && endpoint !== earlier?.seenBy.at(-1));
  if (sound.length > 0) return sound;
  return reachable.length > 0 ? reachable : undefined;
}
