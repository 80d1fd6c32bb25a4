import { canonicalHost, formatAddress } from '../address.js';
import type { Address } from '../address.js';
import type { LaneTable } from '../lanes/lane-table.js';
import { serviceKey } from '../lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../store/gateways.js';
import type { ClusterService, Instance, Program } from '../store/store.js';
import { addressesOf, addressKey, appPortOf, isCaptured, registeredBySidecar } from './address-book.js';
import { describeClusterPort, onPort, sidecarOfPod } from './cluster-port.js';
import { ClusterServices } from './cluster-services.js';
import type { ClusterPod, ClusterPort } from './cluster-services.js';
import { addressInName, podUnderService, qualifiedService, undashed } from './dns-names.js';
import { withoutTag } from './programs.js';
import { Registry } from './registry.js';
import type { ServiceDescription } from './service-description.js';

/** A service whose instances are those registered under its name. */
export interface RegisteredService {
  key: string;
  namespace: string;
  name: string;
  /** Only the instances that have this port, on it. Without it, each on the port that it registered. */
  port?: number;
  /** Services that select one of its pods, and so show the pods of the same program that have no sidecar. */
  beside?: { ports: readonly ClusterPort[]; program: string };
}

/** What a name or an address stands for. Equal keys mean the same service. */
export type ServiceRef = RegisteredService | ClusterPort;

/** One instance, which a caller has named by an address or by its own name in DNS. */
export interface InstanceRef {
  /** On the port that was named. */
  instance: Instance;
  /** The instances that may stand in for it. */
  peers: RegisteredService;
  /**
   * - `gone`: it has left, so a call goes to a peer.
   * - `ready`: a call goes to a peer while it is not ready.
   * - `always`: it takes its calls, ready or not.
   * - `stateful`: the same, and no peer stands in for it when it fails.
   */
  takesCalls: 'gone' | 'ready' | 'always' | 'stateful';
  instancePaths: readonly string[] | undefined;
}

/** An instance as its own sidecar knows it, whether or not it is registered. */
export interface OwnInstance {
  namespace: string;
  service: string;
  tag: string;
  program?: Program | undefined;
}

export function registeredService(namespace: string, name: string): RegisteredService {
  return { key: serviceKey(namespace, name), namespace, name };
}

/**
 * The one view of names, addresses and instances, made from registrations and Kubernetes Services. Routing, status, the
 * doctor and the console all ask it what a name stands for and which instances are behind it.
 */
export class MeshView {
  private cluster = new ClusterServices([]);
  private readonly registry = new Registry((key) => this.cluster.podsOf(key));
  private gateways = new Set<string>();

  /** `node` is the Kubernetes node of the caller, when it is a pod's sidecar. */
  constructor(private readonly node?: string) {}

  /** Replaces all that is registered under one name. */
  setInstances(namespace: string, service: string, instances: readonly Instance[]): void {
    if (namespace !== GATEWAY_NAMESPACE) this.registry.set(namespace, service, instances);
    else this.gateways = new Set(instances.flatMap(({ sidecar }) => sidecar?.app ?? []));
  }

  setClusterServices(services: readonly ClusterService[]): void {
    this.cluster = new ClusterServices(services);
    this.registry.divideAgain();
  }

  /** Registrations by service key. Gateways are not among them. */
  registrations(): Map<string, readonly Instance[]> {
    return this.registry.all();
  }

  registeredAs(namespace: string, service: string): readonly Instance[] {
    return this.registry.instancesOf(serviceKey(namespace, service));
  }

  /** The services under a name: itself, unless several programs share it. */
  programsUnder(namespace: string, name: string): string[] {
    const key = serviceKey(namespace, name);
    const registered = this.registry
      .instancesUnder(key)
      .map(({ service, sharedName }) => (sharedName ? service : name));
    const programs = new Set([...registered, ...this.cluster.podsOf(key).map(this.registry.namer(namespace, name))]);
    return programs.size > 0 ? [...programs].sort() : [name];
  }

  /** The other names in its namespace that the applications behind a service's sidecars have registered. */
  aliasesOf({ key, namespace, name }: RegisteredService): RegisteredService[] {
    const addresses = this.registeredAs(namespace, name).filter(registeredBySidecar).flatMap(addressesOf);
    const aliases = new Map<string, RegisteredService>();
    for (const other of addresses.flatMap((address) => this.registry.addresses.all(address))) {
      if (other.namespace !== namespace || registeredBySidecar(other)) continue;
      const alias = registeredService(namespace, other.service);
      if (alias.key !== key) aliases.set(alias.key, alias);
    }
    return [...aliases.values()];
  }

  /** The ports of every Kubernetes Service that has this name, or selects a pod that has it. */
  clusterPortsOf(namespace: string, name: string): readonly ClusterPort[] {
    const { cluster } = this;
    const key = serviceKey(namespace, name);
    const ports = new Set(cluster.portsOf(key));
    const lower = name.toLowerCase();
    // A program's name is in no label. It is made from the name that it shares, which is a part of it.
    for (const sharedKey of cluster.podServiceKeys()) {
      if (sharedKey === key || !sharedKey.startsWith(`${namespace}/`)) continue;
      if (!lower.includes(sharedKey.slice(namespace.length + 1))) continue;
      for (const port of cluster.portsOf(sharedKey)) {
        if (this.describeClusterPort(port).names.some((each) => each.toLowerCase() === lower)) ports.add(port);
      }
    }
    return [...ports];
  }

  hasClusterPort(key: string): boolean {
    return this.cluster.has(key);
  }

  /** The registration of the sidecar that answers for an address, if one does. */
  sidecarAt(address: Address): Instance | undefined {
    const instance = this.registry.addresses.at(addressKey(address));
    return instance && registeredBySidecar(instance) ? instance : undefined;
  }

  /** Whether an address, or a Kubernetes Service's name, leads to Lanemesh's gateway. */
  isGateway({ host, port }: Address, callersNamespace: string): boolean {
    const key = addressKey({ host, port });
    if (this.gateways.has(key) || this.cluster.leadsToGateway(key)) return true;
    const { namespace, name } = qualifiedService(canonicalHost(host)) ?? { namespace: callersNamespace, name: host };
    const addresses = this.cluster.service(serviceKey(namespace, name))?.gatewayAddresses;
    return addresses?.some((address) => address.endsWith(`:${port}`)) ?? false;
  }

  /**
   * What a caller in `namespace` means by a name or an address. A name that a group in `lanes` lists is in the mesh even
   * before it has an instance. An instance that is `gone` is forgotten in time, so do not cache that answer.
   */
  find({ host: given, port }: Address, namespace: string, lanes: LaneTable): ServiceRef | InstanceRef | undefined {
    const host = canonicalHost(given);
    const local = this.serviceNamed(namespace, host, port, lanes);
    if (local) return local;
    // A resolver tries the caller's own namespace first, so `db-0.db` is a pod before it is a service in `db`.
    const podHost = this.podNamed(host, namespace) ?? addressInName(host);
    const qualified = podHost === undefined ? qualifiedService(host) : undefined;
    const elsewhere = qualified && this.serviceNamed(qualified.namespace, qualified.name, port, lanes);
    if (elsewhere) return elsewhere;

    const address = { host: podHost ?? host, port };
    return this.instanceAt(address) ?? this.cluster.atClusterIp(addressKey(address)) ?? this.departedFrom(address);
  }

  /** The instances that may stand in for a sidecar's own, whose application is called at `address`. */
  peersOf(own: OwnInstance, address: Address): RegisteredService {
    const { namespace, service, tag } = own;
    const name = this.registry.namer(namespace, service, [own])(own);
    const pod = this.cluster.podAt(addressKey(address));
    return this.peers({ namespace, name, tag }, address.port, pod);
  }

  describe(ref: ServiceRef): ServiceDescription {
    if ('portName' in ref) return describeClusterPort(this.registry, ref, this.node);
    const description = this.describeService(ref.namespace, ref.name);
    const { port, beside } = ref;
    if (port !== undefined) description.instances = description.instances.flatMap((one) => onPort(one, port) ?? []);
    if (beside) this.addPods(description, beside);
    return description;
  }

  /** The instances that are registered under a name. */
  describeService(namespace: string, service: string): ServiceDescription {
    const key = serviceKey(namespace, service);
    const names = new Set([service]);
    const instances: Instance[] = [];
    for (const instance of this.registry.instancesOf(key)) {
      // An application that registered itself under another name is reached through its sidecar, and has its tag.
      const owner = registeredBySidecar(instance) ? instance : (this.sidecarAt(instance) ?? instance);
      if (owner.namespace === namespace) {
        names.add(owner.sidecar?.service ?? owner.service);
        if (owner.sharedName !== undefined) names.add(owner.service);
      }
      if (owner === instance) {
        instances.push(instance);
      } else {
        const reached = onPort(owner, instance.port) ?? owner;
        instances.push({ ...reached, weight: instance.weight, healthy: instance.healthy && owner.healthy });
      }
    }
    return { namespace, service: this.registry.spelling(key) ?? service, names: [...names], instances };
  }

  /** For a caller that goes to the pods and not through kube-proxy, as the gateway does. */
  describeClusterPort(port: Omit<ClusterPort, 'key'>): ServiceDescription {
    return describeClusterPort(this.registry, port);
  }

  private addPods(description: ServiceDescription, { ports, program }: NonNullable<RegisteredService['beside']>): void {
    const known = new Set(description.instances.map(formatAddress));
    for (const port of ports) {
      const { service, names, instances } = this.describeClusterPort(port);
      // A Service may select several programs. Pods with no label have their Service's name.
      const same = instances.filter((one) => withoutTag(one.service, one.tag).toLowerCase() === program);
      const others = new Set(instances.filter((one) => !same.includes(one)).map((one) => one.service));
      description.names.push(service, ...names.filter((name) => !others.has(name)));
      for (const instance of same) {
        if (!known.has(formatAddress(instance))) description.instances.push(instance);
        known.add(formatAddress(instance));
      }
    }
  }

  private serviceNamed(namespace: string, name: string, port: number, lanes: LaneTable): ServiceRef | undefined {
    const key = serviceKey(namespace, name);
    const clusterPort = this.cluster.named(key, port);
    if (clusterPort) return clusterPort;
    // The Service leads this port to something else than the registered one.
    if (this.cluster.service(key)?.otherPorts?.includes(port)) return undefined;
    if (!this.registry.knows(key) && !lanes.lists(key)) return undefined;
    return this.peers({ namespace, name, tag: '' }, port);
  }

  /** The address of the pod that has this name of its own. */
  private podNamed(host: string, callersNamespace: string): string | undefined {
    const named = podUnderService(host, callersNamespace);
    const service = named && this.cluster.service(serviceKey(named.namespace, named.service));
    if (!named || !service) return undefined;
    const spelt = undashed(named.hostname);
    return service.endpoints.find((pod) => pod.hostname === named.hostname || pod.host === spelt)?.host;
  }

  private instanceAt(address: Address): InstanceRef | undefined {
    const registered = this.registry.addresses.at(addressKey(address));
    if (!registered) {
      const pod = this.cluster.podAt(addressKey(address));
      return pod && this.podRef(pod, address.port);
    }
    const instance = onPort(registered, address.port) ?? registered;
    const port = instance === registered ? appPortOf(registered) : address.port;
    const pod = this.cluster.podAt(addressKey({ host: instance.host, port }));
    const { namespace, service: name, tag } = instance;
    return refTo(instance, this.peers({ namespace, name, tag }, port, pod), pod);
  }

  /** For a port that only Kubernetes knows of: the pod has no sidecar, or one that registered other ports. */
  private podRef(pod: ClusterPod, port: number): InstanceRef {
    const { endpoint, ports } = pod;
    const { namespace, name: serviceName } = ports[0]!.service;
    const { host, tag, ready, service } = endpoint;
    const name = service === undefined ? serviceName : this.registry.namer(namespace, service)(endpoint);
    const owner = sidecarOfPod(this.registry, namespace, endpoint, port);
    const instance = owner ?? { namespace, service: name, host, port, tag, weight: 1, healthy: ready };
    return refTo(instance, this.peers({ namespace, name, tag: instance.tag }, port, pod, true), pod);
  }

  private departedFrom(address: Address): InstanceRef | undefined {
    const departed = this.registry.addresses.lately(addressKey(address));
    if (!departed || departed.sidecar?.stateful) return undefined;
    const { namespace, service: name, tag, sidecar } = departed;
    // An instance that is back with other ports has not left: it has given this one up.
    const isSame = (other: Instance) =>
      (other.host === departed.host && (other.port === departed.port || isCaptured(other))) ||
      (sidecar !== undefined && other.sidecar?.id === sidecar.id);
    const present = this.registeredAs(namespace, name);
    if (present.some(isSame)) return undefined;

    // Pods have ports to themselves, so there another number means another protocol. Processes on one machine do not.
    const samePortOnly = isCaptured(departed);
    const port = samePortOnly ? address.port : appPortOf(departed);
    const peers = this.peers({ namespace, name, tag }, port, undefined, samePortOnly);
    return { instance: departed, peers, takesCalls: 'gone', instancePaths: sidecar?.instancePaths };
  }

  /**
   * A service's instances for a call to `port`. A port that is no instance's second one means the service itself, unless
   * `samePortOnly` is set.
   */
  private peers(
    { namespace, name, tag }: { namespace: string; name: string; tag: string },
    port: number,
    pod?: ClusterPod,
    samePortOnly = false,
  ): RegisteredService {
    const ref = registeredService(namespace, name);
    if (samePortOnly || this.registry.instancesOf(ref.key).some(({ sidecar }) => sidecar?.otherPorts?.includes(port))) {
      ref.port = port;
      ref.key += ` ${port}`;
    }
    if (pod) {
      ref.beside = { ports: pod.ports, program: withoutTag(name, tag).toLowerCase() };
      ref.key += ` ${pod.ports.map(({ key }) => key).join(' ')}`;
    }
    return ref;
  }
}

function refTo(instance: Instance, peers: RegisteredService, pod: ClusterPod | undefined): InstanceRef {
  const { sidecar } = instance;
  const endpoint = pod?.endpoint;
  let takesCalls: InstanceRef['takesCalls'] = 'ready';
  if (endpoint?.publishedUnready) takesCalls = 'always';
  if (sidecar?.stateful ?? endpoint?.stateful) takesCalls = 'stateful';
  return { instance, peers, takesCalls, instancePaths: sidecar?.instancePaths ?? endpoint?.instancePaths };
}
