import { canonicalHost, formatAddress, parseAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { LaneTable } from '../../core/lanes/lane-table.js';
import type { Resource } from '../../core/lanes/resources.js';
import { resourcesInForce, revisionOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { serviceKey } from '../../core/lanes/tag.js';
import { log } from '../../core/log.js';
import { GATEWAY_NAMESPACE } from '../../core/store/gateways.js';
import type { ClusterService, DocumentName, Documents, Instance, StoreListener } from '../../core/store/store.js';
import { AddressBook, addressKey, isSidecars } from './address-book.js';
import { ClusterServices } from './cluster-services.js';
import type { ClusterPort } from './cluster-services.js';
import type { EndpointSpec } from './endpoint.js';
import { hopPrefix } from './hop.js';
import { ServiceUpstream } from './service-upstream.js';
import type { ServiceUpstreamSpec } from './service-upstream.js';

const MAX_CACHED_NAMES = 4096;
const MAX_EMPTY_SERVICES = 10_000;
/** `name`, `name.namespace`, or that with `.svc` and any cluster domain. */
const QUALIFIED_NAME = /^([^.]+)\.([^.]+)(?:\.svc(?:\..+)?)?$/;

/** What the store has said, arranged for routing. Targets are built when first asked for, and again after a change. */
export class Catalog implements StoreListener {
  lanes = LaneTable.empty;
  /** With each rollout's state laid over its lane. */
  resources: readonly Resource[] = [];
  revision = revisionOf([]);
  /** Rises with every change, so that whoever caches a target knows when to ask again. */
  version = 0;
  /** Resolves when the resources that were last delivered are in force. */
  compiled: Promise<void> = Promise.resolve();

  /** Under capture, a sidecar's own connection to its instance's address would skip its inbound listener. */
  detour: ((endpoint: EndpointSpec) => EndpointSpec) | undefined;

  private written: readonly Resource[] = [];
  private rollouts: readonly RolloutState[] = [];
  private readonly services = new Map<string, { name: string; instances: readonly Instance[] }>();
  /** Services that had instances and now have none: a call to one gets a 503, and does not leave the mesh. */
  private readonly emptied = new Set<string>();
  private readonly book = new AddressBook();
  private cluster = new ClusterServices([]);
  private readonly targets = new Map<string, { target: ServiceUpstream; version: number }>();
  private readonly byAuthority = new Map<string, ServiceUpstream>();
  private readonly resourceObservers: ((resources: readonly Resource[]) => Promise<void>)[] = [];

  /** Short names are looked up in `namespace`. */
  constructor(readonly namespace: string) {}

  /** `observer` runs for each new set of resources, in order, and `compiled` waits for it. */
  onResources(observer: (resources: readonly Resource[]) => Promise<void>): void {
    this.resourceObservers.push(observer);
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    if (namespace === GATEWAY_NAMESPACE) return;
    const key = serviceKey(namespace, service);
    const before = this.services.get(key)?.instances;
    this.book.replace(before ?? [], instances);
    if (instances.length > 0) {
      this.services.set(key, { name: service, instances });
      this.emptied.delete(key);
    } else if (this.services.delete(key)) {
      this.emptied.add(key);
    }
    if (this.emptied.size > MAX_EMPTY_SERVICES) this.emptied.delete(this.emptied.values().next().value!);
    this.changed();
    // Built again now, so that an instance which leaves and returns starts with a clean record.
    if (instances.length === 0) this.targets.delete(key);
    else if (this.targets.has(key)) this.service(namespace, service);
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    if (name === 'resources' || name === 'rollouts') {
      if (name === 'resources') this.written = items as Resource[];
      else this.rollouts = items as RolloutState[];
      this.compiled = this.compiled
        .then(() => this.compile(name === 'resources'))
        .catch((error: unknown) => log.error('cannot apply the resources in the store', { error }));
    } else if (name === 'services') {
      this.cluster = new ClusterServices(items as ClusterService[]);
      for (const key of this.targets.keys()) if (key.includes(':') && !this.cluster.has(key)) this.targets.delete(key);
      this.changed();
    }
  }

  /** A mesh service, whether or not it has instances. */
  service(namespace: string, service: string): ServiceUpstream {
    const key = serviceKey(namespace, service);
    return this.target(key, () => this.describeService(namespace, service));
  }

  /** The service that a Host names, by name or by address. Undefined for a destination outside the mesh. */
  resolve(authority: string): ServiceUpstream | undefined {
    const cached = this.byAuthority.get(authority);
    if (cached) return cached;
    const address = parseAddress(authority, 80);
    if (!address) return undefined;
    const target = this.byName(address) ?? this.byPresentAddress(address);
    if (!target) return this.byFormerAddress(address);
    if (this.byAuthority.size >= MAX_CACHED_NAMES) this.byAuthority.clear();
    if (authority.length <= 300) this.byAuthority.set(authority, target);
    return target;
  }

  /** The instances of a mesh service as routing sees them, and every name that they go by. */
  describeService(namespace: string, service: string): ServiceUpstreamSpec {
    const known = this.services.get(serviceKey(namespace, service));
    const names = new Set([service]);
    const endpoints: EndpointSpec[] = [];
    for (const instance of known?.instances ?? []) {
      // An application that registered itself under another name is reached through its sidecar, and has its tag.
      const owner = (isSidecars(instance) ? undefined : this.sidecarAt(instance)) ?? instance;
      if (owner.namespace === namespace) names.add(owner.sidecar?.service ?? owner.service);
      if (instance.healthy && owner.healthy) endpoints.push({ ...endpointOf(owner), weight: instance.weight });
    }
    return {
      namespace,
      service: known?.name ?? service,
      lanes: this.lanes.forService(namespace, [...names]),
      endpoints,
    };
  }

  /** The registration of the sidecar that answers for an address, if one does. */
  sidecarAt(address: Address): Instance | undefined {
    const instance = this.book.at(addressKey(address));
    return instance && isSidecars(instance) ? instance : undefined;
  }

  /** A Kubernetes Service's ready endpoints on one port, and the lanes that reach it under any of its names. */
  describeClusterPort({ service, portName }: Omit<ClusterPort, 'key'>): ServiceUpstreamSpec {
    const { namespace, name } = service;
    const podServices = new Set<string>();
    const tags = new Set(['']);
    const ports = new Set<number>();
    const endpoints: EndpointSpec[] = [];
    for (const { host, ports: byName, ready, tag, service: podService } of service.endpoints) {
      const port = byName[portName];
      if (port === undefined) continue;
      const owner = this.sidecarAt({ host, port }) ?? this.capturing(namespace, podService, { host, port });
      const ownName = owner?.namespace === namespace ? owner.service : podService;
      if (ownName !== undefined) podServices.add(ownName);
      ports.add(port);
      tags.add(owner?.tag ?? tag);
      if (ready && owner?.healthy !== false) endpoints.push(owner ? endpointOf(owner) : { host, port, tag, weight: 1 });
    }
    // A gray Deployment often has labels of its own, which the Service's selector misses.
    for (const podService of podServices) {
      for (const instance of this.services.get(serviceKey(namespace, podService))?.instances ?? []) {
        const appPort = parseAddress(instance.sidecar?.app ?? '')?.port ?? instance.port;
        if (instance.healthy && !tags.has(instance.tag) && ports.has(appPort)) endpoints.push(endpointOf(instance));
      }
    }
    return { namespace, service: name, lanes: this.lanes.forService(namespace, [name, ...podServices]), endpoints };
  }

  /** For the admin port. */
  dump(): object {
    const services = [...this.services].map(([key, { instances }]) => [key, instances] as const);
    return { lanes: this.resources.filter(({ kind }) => kind !== 'Plugin'), services: Object.fromEntries(services) };
  }

  /** A captured pod registers one port, but its sidecar answers on the others too, and must know mesh calls there. */
  private capturing(namespace: string, service: string | undefined, address: Address): Instance | undefined {
    const instances = service === undefined ? undefined : this.services.get(serviceKey(namespace, service))?.instances;
    const pod = instances?.find(
      (it) => isSidecars(it) && it.host === address.host && it.sidecar?.app === formatAddress(it),
    );
    return pod && { ...pod, port: address.port };
  }

  private byName({ host, port }: Address): ServiceUpstream | undefined {
    const name = canonicalHost(host);
    const [, service, namespace] = QUALIFIED_NAME.exec(name) ?? [];
    const short = this.inNamespace(this.namespace, name, port);
    return short ?? (service && namespace ? this.inNamespace(namespace, service, port) : undefined);
  }

  private inNamespace(namespace: string, service: string, port: number): ServiceUpstream | undefined {
    const key = serviceKey(namespace, service);
    const clusterPort = this.cluster.named(key, port);
    if (clusterPort) return this.clusterTarget(clusterPort);
    const inMesh = this.services.has(key) || this.emptied.has(key) || this.lanes.lists(key);
    return inMesh ? this.service(namespace, service) : undefined;
  }

  private byPresentAddress(address: Address): ServiceUpstream | undefined {
    const key = addressKey(address);
    const instance = this.book.at(key);
    if (instance) return this.service(instance.namespace, instance.service);
    const clusterPort = this.cluster.at(key);
    return clusterPort && this.clusterTarget(clusterPort);
  }

  /** Never cached, because it expires. */
  private byFormerAddress(address: Address): ServiceUpstream | undefined {
    const instance = this.book.lately(addressKey(address));
    return instance && this.service(instance.namespace, instance.service);
  }

  private clusterTarget(clusterPort: ClusterPort): ServiceUpstream {
    return this.target(clusterPort.key, () => this.describeClusterPort(clusterPort));
  }

  private target(key: string, describe: () => ServiceUpstreamSpec): ServiceUpstream {
    const built = this.targets.get(key);
    if (built?.version === this.version) return built.target;
    const spec = describe();
    if (this.detour) spec.endpoints = spec.endpoints.map(this.detour);
    const target = new ServiceUpstream(spec, built?.target);
    this.targets.set(key, { target, version: this.version });
    return target;
  }

  private async compile(rewritten: boolean): Promise<void> {
    const resources = resourcesInForce(this.written, this.rollouts);
    // Most news of a rollout is its progress, which changes no route.
    if (!rewritten && JSON.stringify(resources) === JSON.stringify(this.resources)) return;
    const lanes = await LaneTable.compile(resources, (resource, error) =>
      log.error('ignoring a resource in the store', { resource: resource.metadata, error }),
    );
    this.lanes = lanes;
    this.resources = resources;
    this.revision = revisionOf(resources);
    this.changed();
    if (rewritten) for (const observer of this.resourceObservers) await observer(resources);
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
