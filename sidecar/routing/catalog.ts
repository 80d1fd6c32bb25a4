import { parseAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { BoundedMap } from '../../core/bounded-map.js';
import type { LaneDelays } from '../../core/lanes/lane-changes.js';
import type { Lanes } from '../../core/lanes/lane-table.js';
import type { Resource } from '../../core/lanes/resources.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { serviceKey } from '../../core/lanes/tag.js';
import type { ClusterPort } from '../../core/mesh/cluster-services.js';
import { MeshView } from '../../core/mesh/mesh-view.js';
import { registeredService } from '../../core/mesh/refs.js';
import type { InstanceRef, OwnInstance, ServiceRef } from '../../core/mesh/refs.js';
import { servingInstances } from '../../core/mesh/service-description.js';
import type { RankedInstance, ServiceDescription } from '../../core/mesh/service-description.js';
import { serviceInstances } from '../../core/mesh/service-instances.js';
import { GATEWAY_NAMESPACE } from '../../core/store/gateways.js';
import type { ClusterService, DocumentName, Documents, Instance, StoreListener } from '../../core/store/store.js';
import { Configuration } from './configuration.js';
import { Endpoint } from './endpoint.js';
import type { EndpointSpec } from './endpoint.js';
import { hopPrefix } from './hop.js';
import { InstanceUpstream } from './instance-upstream.js';
import { identity, ServiceUpstream } from './service-upstream.js';
import type { ServiceUpstreamSpec } from './service-upstream.js';
import type { MeshUpstream } from './upstream.js';

const MAX_CACHED_NAMES = 4096;
const LONGEST_CACHED_NAME = 300;
const MAX_UPSTREAMS = 20_000;
const MAX_IDLE_ENDPOINTS = 1024;

interface Built {
  ref: ServiceRef;
  upstream: ServiceUpstream;
  version: number;
}

/** What the store has said, arranged for routing. Upstreams are built when first asked for, and again after a change. */
export class Catalog implements StoreListener {
  readonly configuration = new Configuration();
  /** Rises with every change, so that whoever caches an upstream knows when to ask again. */
  version = 0;

  /** Under capture, a sidecar's own connection to its instance's address would skip its inbound listener. */
  detour: ((endpoint: EndpointSpec) => EndpointSpec) | undefined;

  private readonly mesh: MeshView;
  private readonly upstreams = new BoundedMap<string, Built>(MAX_UPSTREAMS);
  private readonly byAuthority = new BoundedMap<string, MeshUpstream>(MAX_CACHED_NAMES);
  /** For instances that callers name, but that their service gives no calls to, such as those that are not ready. */
  private readonly idleEndpoints = new BoundedMap<string, Endpoint>(MAX_IDLE_ENDPOINTS);

  /** Short names are looked up in `namespace`. `node` is the Kubernetes node of a pod's sidecar. */
  constructor(
    readonly namespace: string,
    node?: string,
  ) {
    this.mesh = new MeshView(node);
    let lanes = this.lanes;
    this.configuration.onChange(() => {
      if (this.lanes !== lanes) this.changed();
      lanes = this.lanes;
    });
  }

  get lanes(): Lanes {
    return this.configuration.live.lanes;
  }

  get resources(): readonly Resource[] {
    return this.configuration.live.resources;
  }

  /** Resolves when the resources that were last delivered are in force. */
  get compiled(): Promise<void> {
    return this.configuration.settled();
  }

  /** For a proxy that is about to take traffic: from now on, lanes come on and go off in steps. */
  paceChanges(delays: LaneDelays): Promise<void> {
    return this.configuration.paceChanges(delays, (key, tag) => {
      const split = key.indexOf('/');
      const { instances } = serviceInstances(this.mesh, key.slice(0, split), key.slice(split + 1));
      return instances.some((instance) => instance.tag === tag);
    });
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    this.mesh.setInstances(namespace, service, instances);
    if (namespace === GATEWAY_NAMESPACE) return;
    this.changed();
    // Built again now, so that an instance which leaves and returns starts with a clean record.
    const ref = registeredService(namespace, service);
    if (instances.length === 0) this.upstreams.delete(ref.key);
    else if (this.upstreams.has(ref.key)) this.upstreamFor(ref);
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    if (name === 'resources') {
      this.configuration.setResources(items as Resource[]);
    } else if (name === 'rollouts') {
      this.configuration.setRollouts(items as RolloutState[]);
    } else {
      this.mesh.setClusterServices(items as ClusterService[]);
      for (const [key, { ref }] of this.upstreams) {
        const ports = 'portName' in ref ? [ref] : (ref.beside?.ports ?? []);
        if (!ports.every((port) => this.mesh.hasClusterPort(port.key))) this.upstreams.delete(key);
      }
      this.changed();
    }
  }

  /** A mesh service, whether or not it has instances. */
  service(namespace: string, service: string): ServiceUpstream {
    return this.upstreamFor(registeredService(namespace, service));
  }

  /** The instances that may stand in for a sidecar's own, whose application is called at `address`. */
  peersOf(own: OwnInstance, address: Address): ServiceUpstream {
    return this.upstreamFor(this.mesh.finder.peersOf(own, address));
  }

  /** Every name, in lower case, that the service goes by which a lane group lists as `name`. */
  namesOf(namespace: string, name: string): ReadonlySet<string> {
    return serviceInstances(this.mesh, namespace, name).names;
  }

  /** Whether a service has a registered instance, or is in a lane group. */
  knows(namespace: string, service: string): boolean {
    return this.mesh.registeredAs(namespace, service).length > 0 || this.lanes.lists(serviceKey(namespace, service));
  }

  /** The services under a name: itself, unless several programs share it. */
  programsUnder(namespace: string, name: string): string[] {
    return this.mesh.programsUnder(namespace, name);
  }

  /** Whether a call to this address goes to Lanemesh's gateway, and that may take its word for its lane. */
  isTrustingGateway(address: Address): boolean {
    return this.lanes.trustsClaims && this.mesh.isGateway(address, this.namespace);
  }

  /** The service or the instance that a Host names. Undefined for one outside the mesh. */
  resolve(authority: string): MeshUpstream | undefined {
    const cached = this.byAuthority.get(authority);
    if (cached) return cached;
    const address = parseAddress(authority, 80);
    if (!address) return undefined;
    const ref = this.mesh.finder.find(address, this.namespace, this.lanes);
    if (!ref) return undefined;
    const upstream = 'instance' in ref ? this.instanceUpstream(ref) : this.upstreamFor(ref);
    const expires = 'instance' in ref && ref.takesCalls === 'gone';
    if (!expires && authority.length <= LONGEST_CACHED_NAME) this.byAuthority.set(authority, upstream);
    return upstream;
  }

  /** For a caller that builds its own upstream of a mesh service. */
  describeService(namespace: string, service: string): ServiceUpstreamSpec {
    return this.specOf(this.mesh.describeService(namespace, service));
  }

  /** For a caller that builds its own upstream of one port of a Kubernetes Service. */
  describeClusterPort(port: Omit<ClusterPort, 'key'>): ServiceUpstreamSpec {
    return this.specOf(this.mesh.describeClusterPort(port));
  }

  /** The registration of the sidecar that answers for an address, if one does. */
  sidecarAt(address: Address): Instance | undefined {
    return this.mesh.sidecarAt(address);
  }

  /** For the admin port. */
  dump(): object {
    const services = Object.fromEntries(this.mesh.registrations());
    return { lanes: this.resources.filter(({ kind }) => kind !== 'Plugin'), services };
  }

  private specOf(description: ServiceDescription): ServiceUpstreamSpec {
    const { namespace, service, names, instances, standby = [], affinityMs, serviceAddress, dividedInto } = description;
    const lanes = this.lanes.forService(namespace, names);
    const endpoints = servingInstances([...standby, ...instances]).map(endpointOf);
    const newPluginRevision = this.configuration.pluginRevisions.recent;
    return { namespace, service, lanes, endpoints, newPluginRevision, affinityMs, serviceAddress, dividedInto };
  }

  private instanceUpstream(ref: InstanceRef): InstanceUpstream {
    const peers = this.upstreamFor(ref.peers);
    const given = endpointOf(ref.instance);
    const spec = this.detour?.(given) ?? given;
    let endpoint = peers.endpointFor(spec);
    if (!endpoint) {
      const key = identity(spec);
      endpoint = this.idleEndpoints.use(key) ?? new Endpoint(spec);
      this.idleEndpoints.set(key, endpoint);
    }
    return new InstanceUpstream(ref, endpoint, peers);
  }

  private upstreamFor(ref: ServiceRef): ServiceUpstream {
    const built = this.upstreams.get(ref.key);
    if (built?.version === this.version) return built.upstream;
    const spec = this.specOf(this.mesh.describe(ref));
    if (this.detour) spec.endpoints = spec.endpoints.map(this.detour);
    const upstream = new ServiceUpstream(spec, built?.upstream);
    this.upstreams.set(ref.key, { ref, upstream, version: this.version });
    return upstream;
  }

  private changed(): void {
    this.version++;
    this.byAuthority.clear();
  }
}

function endpointOf(instance: RankedInstance): EndpointSpec {
  const { namespace, service, host, port, tag, weight, warmup, sidecar, rank } = instance;
  const hop =
    sidecar && hopPrefix(namespace, sidecar.service ?? service, sidecar.ownTag ?? tag) + encodeURIComponent(sidecar.id);
  return { host, port, tag, weight, warmup, hop, rank };
}
