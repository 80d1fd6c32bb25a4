import { canonicalHost, formatAddress } from '../address.js';
import type { Address } from '../address.js';
import { serviceKey } from '../lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../store/gateways.js';
import type { ClusterService, Instance } from '../store/store.js';
import { addressesOf, addressKey, registeredBySidecar } from './address-book.js';
import { describeClusterPort, onPort } from './cluster-port.js';
import { ClusterServices } from './cluster-services.js';
import type { ClusterPort } from './cluster-services.js';
import { areApart, Divisions } from './divisions.js';
import { qualifiedService } from './dns-names.js';
import { Finder } from './finder.js';
import { withoutTag } from './programs.js';
import { registeredService } from './refs.js';
import type { RegisteredService, ServiceRef } from './refs.js';
import { Registry } from './registry.js';
import type { ServiceDescription } from './service-description.js';

/**
 * The one view of names, addresses and instances, made from registrations and Kubernetes Services. Routing, status, the
 * doctor and the console all ask it what a name stands for and which instances are behind it.
 */
export class MeshView {
  private cluster = new ClusterServices([]);
  private readonly registry = new Registry((key) => this.cluster.podsOf(key));
  private gateways = new Set<string>();
  private currentFinder: Finder | undefined;
  private currentDivisions: Divisions | undefined;

  /** `node` is the Kubernetes node of the caller, when it is a pod's sidecar. */
  constructor(private readonly node?: string) {}

  get finder(): Finder {
    this.currentFinder ??= new Finder(this.registry, this.cluster, this.divisions);
    return this.currentFinder;
  }

  get divisions(): Divisions {
    this.currentDivisions ??= new Divisions(this.registry, this.cluster);
    return this.currentDivisions;
  }

  /** Replaces all that is registered under one name. */
  setInstances(namespace: string, service: string, instances: readonly Instance[]): void {
    if (namespace !== GATEWAY_NAMESPACE) this.registry.set(namespace, service, instances);
    else this.gateways = new Set(instances.flatMap(({ sidecar }) => sidecar?.app ?? []));
    this.forgetAnswers();
  }

  setClusterServices(services: readonly ClusterService[]): void {
    this.cluster = new ClusterServices(services);
    this.registry.divideAgain();
    this.forgetAnswers();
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

  describe(ref: ServiceRef): ServiceDescription {
    if ('portName' in ref) return describeClusterPort(this.registry, this.divisions, ref, this.node);
    const description = this.describeService(ref.namespace, ref.name);
    const { port, beside, selectedBy } = ref;
    if (port !== undefined) description.instances = description.instances.flatMap((one) => onPort(one, port) ?? []);
    if (beside) this.addPods(description, beside);
    if (selectedBy) {
      const { divisions } = this;
      description.instances = description.instances.filter(
        ({ host }) => !areApart(selectedBy, divisions.servicesOf(host)),
      );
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
    const programs = instances.length === 0 ? this.programsUnder(namespace, service) : [];
    const dividedInto = programs.filter((program) => program !== service);
    return { namespace, service: this.registry.spelling(key) ?? service, names: [...names], instances, dividedInto };
  }

  /** For a caller that goes to the pods and not through kube-proxy, as the gateway does. */
  describeClusterPort(port: Omit<ClusterPort, 'key'>): ServiceDescription {
    return describeClusterPort(this.registry, this.divisions, port);
  }

  private forgetAnswers(): void {
    this.currentFinder = undefined;
    this.currentDivisions = undefined;
  }

  private addPods(description: ServiceDescription, { ports, tag }: NonNullable<RegisteredService['beside']>): void {
    const known = new Set(description.instances.map(formatAddress));
    // A Service that gives out pods which are not ready calls them all healthy, so the others are asked first.
    const hidesHealth = ({ service }: ClusterPort) => Number(service.publishesUnready === true);
    for (const port of ports.toSorted((a, b) => hidesHealth(a) - hidesHealth(b))) {
      const { service, names, instances } = this.describeClusterPort(port);
      const programOf = this.programsAmong(description.namespace, instances);
      const own = programOf({ service: description.service, tag });
      const others = new Set(instances.filter((one) => programOf(one) !== own).map((one) => one.service));
      description.names.push(service, ...names.filter((name) => !others.has(name)));
      for (const instance of instances.filter((one) => programOf(one) === own)) {
        if (!known.has(formatAddress(instance))) description.instances.push(instance);
        known.add(formatAddress(instance));
      }
    }
  }

  /**
   * A Service may select several programs, and a tagged Deployment may have a name of its own, such as `cart-gray` or
   * `cart-v2`. This gives the name of the base that one of the Service's pods belongs with.
   */
  private programsAmong(
    namespace: string,
    pods: readonly Instance[],
  ): (pod: Pick<Instance, 'service' | 'tag'>) => string {
    const bases = new Set(pods.filter(({ tag }) => tag === '').map(({ service }) => service.toLowerCase()));
    const onlyBase = bases.size === 1 ? [...bases][0] : undefined;
    return ({ service, tag }) => {
      const name = withoutTag(service, tag).toLowerCase();
      if (tag === '' || onlyBase === undefined || bases.has(name)) return name;
      const isOtherProgram = this.registeredAs(namespace, service).some((one) => one.tag === '' || one.sharedName);
      return isOtherProgram ? name : onlyBase;
    };
  }
}
