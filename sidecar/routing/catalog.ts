import { parseAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { BoundedMap } from '../../core/bounded-map.js';
import type { LaneTable } from '../../core/lanes/lane-table.js';
import type { Resource } from '../../core/lanes/resources.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import type { ClusterPort } from '../../core/mesh/cluster-services.js';
import { MeshView, registeredService, servingInstances } from '../../core/mesh/mesh-view.js';
import type { ServiceDescription, ServiceRef } from '../../core/mesh/mesh-view.js';
import { GATEWAY_NAMESPACE } from '../../core/store/gateways.js';
import type { ClusterService, DocumentName, Documents, Instance, StoreListener } from '../../core/store/store.js';
import { Configuration } from './configuration.js';
import type { EndpointSpec } from './endpoint.js';
import { hopPrefix } from './hop.js';
import { ServiceUpstream } from './service-upstream.js';
import type { ServiceUpstreamSpec } from './service-upstream.js';

const MAX_CACHED_NAMES = 4096;
const LONGEST_CACHED_NAME = 300;

/** What the store has said, arranged for routing. Upstreams are built when first asked for, and again after a change. */
export class Catalog implements StoreListener {
  readonly configuration = new Configuration();
  /** Rises with every change, so that whoever caches an upstream knows when to ask again. */
  version = 0;

  /** Under capture, a sidecar's own connection to its instance's address would skip its inbound listener. */
  detour: ((endpoint: EndpointSpec) => EndpointSpec) | undefined;

  private readonly mesh = new MeshView();
  private readonly upstreams = new Map<string, { upstream: ServiceUpstream; version: number }>();
  private readonly byAuthority = new BoundedMap<string, ServiceUpstream>(MAX_CACHED_NAMES);

  /** Short names are looked up in `namespace`. */
  constructor(readonly namespace: string) {
    let lanes = this.lanes;
    this.configuration.onChange(() => {
      if (this.lanes !== lanes) this.changed();
      lanes = this.lanes;
    });
  }

  get lanes(): LaneTable {
    return this.configuration.live.lanes;
  }

  get resources(): readonly Resource[] {
    return this.configuration.live.resources;
  }

  /** Resolves when the resources that were last delivered are in force. */
  get compiled(): Promise<void> {
    return this.configuration.settled();
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    if (namespace === GATEWAY_NAMESPACE) return;
    this.mesh.setInstances(namespace, service, instances);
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
      for (const key of this.upstreams.keys()) {
        if (key.includes(':') && !this.mesh.hasClusterPort(key)) this.upstreams.delete(key);
      }
      this.changed();
    }
  }

  /** A mesh service, whether or not it has instances. */
  service(namespace: string, service: string): ServiceUpstream {
    return this.upstreamFor(registeredService(namespace, service));
  }

  /** The service that a Host names, by name or by address. Undefined for one outside the mesh. */
  resolve(authority: string): ServiceUpstream | undefined {
    const cached = this.byAuthority.get(authority);
    if (cached) return cached;
    const address = parseAddress(authority, 80);
    if (!address) return undefined;
    const ref = this.mesh.find(address, this.namespace, this.lanes);
    if (!ref) {
      const departed = this.mesh.findDeparted(address);
      return departed && this.upstreamFor(departed);
    }
    const upstream = this.upstreamFor(ref);
    if (authority.length <= LONGEST_CACHED_NAME) this.byAuthority.set(authority, upstream);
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

  private specOf({ namespace, service, names, instances }: ServiceDescription): ServiceUpstreamSpec {
    const lanes = this.lanes.forService(namespace, names);
    const endpoints = servingInstances(instances).map(endpointOf);
    return { namespace, service, lanes, endpoints, newPluginRevision: this.configuration.pluginRevisions.recent };
  }

  private upstreamFor(ref: ServiceRef): ServiceUpstream {
    const built = this.upstreams.get(ref.key);
    if (built?.version === this.version) return built.upstream;
    const spec = this.specOf(this.mesh.describe(ref));
    if (this.detour) spec.endpoints = spec.endpoints.map(this.detour);
    const upstream = new ServiceUpstream(spec, built?.upstream);
    this.upstreams.set(ref.key, { upstream, version: this.version });
    return upstream;
  }

  private changed(): void {
    this.version++;
    this.byAuthority.clear();
  }
}

function endpointOf({ namespace, service, host, port, tag, weight, warmup, sidecar }: Instance): EndpointSpec {
  const hop = sidecar && hopPrefix(namespace, sidecar.service ?? service, tag) + encodeURIComponent(sidecar.id);
  return { host, port, tag, weight, warmup, hop };
}
