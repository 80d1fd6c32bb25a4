import { canonicalHost, formatAddress } from '../address.js';
import type { Address } from '../address.js';
import { serviceKey } from '../lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../store/gateways.js';
import type { ClusterService, Instance } from '../store/store.js';
import { addressesOf, addressKey, registeredBySidecar } from './address-book.js';
import { describeClusterPort, onPort } from './cluster-port.js';
import { ClusterServices } from './cluster-services.js';
import type { ClusterPort } from './cluster-services.js';
import { qualifiedService } from './dns-names.js';
import { Finder } from './finder.js';
import { withoutTag } from './programs.js';
import { registeredService } from './refs.js';
import type { RegisteredService, ServiceRef } from './refs.js';
import { Registry } from './registry.js';
import { areApart } from './selections.js';
import type { ServiceDescription } from './service-description.js';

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

  get finder(): Finder {
    return new Finder(this.registry, this.cluster);
  }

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

  /** Whether a Kubernetes Service that has base pods selects this address. */
  isSelectedWithBase(host: string): boolean {
    return this.cluster.selections.of(host).length > 0;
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

  describe(ref: ServiceRef): ServiceDescription {
    if ('portName' in ref) return describeClusterPort(this.registry, this.cluster.selections, ref, this.node);
    const description = this.describeService(ref.namespace, ref.name);
    const { port, beside, selectedBy } = ref;
    if (port !== undefined) description.instances = description.instances.flatMap((one) => onPort(one, port) ?? []);
    if (beside) this.addPods(description, beside);
    if (selectedBy) {
      const { selections } = this.cluster;
      description.instances = description.instances.filter(({ host }) => !areApart(selectedBy, selections.of(host)));
    }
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
    return describeClusterPort(this.registry, this.cluster.selections, port);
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
}
