import { canonicalHost, formatAddress, parseAddress } from '../address.js';
import type { Address } from '../address.js';
import { BoundedMap } from '../bounded-map.js';
import type { LaneTable } from '../lanes/lane-table.js';
import { serviceKey } from '../lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../store/gateways.js';
import type { ClusterService, Instance } from '../store/store.js';
import { AddressBook, addressesOf, addressKey, registeredBySidecar } from './address-book.js';
import { ClusterServices } from './cluster-services.js';
import type { ClusterPort } from './cluster-services.js';

const MAX_EMPTY_SERVICES = 10_000;
/** `name.namespace`, or that with `.svc` and any cluster domain. */
const QUALIFIED_NAME = /^([^.]+)\.([^.]+)(?:\.svc(?:\..+)?)?$/;

/** A service whose instances are those registered under its name. */
export interface RegisteredService {
  key: string;
  namespace: string;
  name: string;
}

/** What a name or an address stands for. Equal keys mean the same service. */
export type ServiceRef = RegisteredService | ClusterPort;

export interface ServiceDescription {
  namespace: string;
  service: string;
  /** Every name that the service goes by. A lane group that lists any of them reaches it. */
  names: string[];
  /** At the address that a caller dials, and with the tag, weight and health that routing goes by. */
  instances: Instance[];
}

export function registeredService(namespace: string, name: string): RegisteredService {
  return { key: serviceKey(namespace, name), namespace, name };
}

/** The instances that can be sent requests, each once. Of two healthy registrations of one, the later has the say. */
export function servingInstances(instances: readonly Instance[]): Instance[] {
  const distinct = new Map<string, Instance>();
  for (const instance of instances) {
    if (!instance.healthy) continue;
    distinct.set(`${formatAddress(instance)} ${instance.tag} ${instance.sidecar?.id ?? ''}`, instance);
  }
  return [...distinct.values()].filter((instance) => instance.weight > 0);
}

/**
 * The one view of names, addresses and instances, made from registrations and Kubernetes Services. Routing, status, the
 * doctor and the console all ask it what a name stands for and which instances are behind it.
 */
export class MeshView {
  private readonly services = new Map<string, { name: string; instances: readonly Instance[] }>();
  /** Services that had instances and now have none: a call to one gets a 503, and does not leave the mesh. */
  private readonly emptied = new BoundedMap<string, true>(MAX_EMPTY_SERVICES);
  private readonly addresses = new AddressBook();
  private cluster = new ClusterServices([]);

  /** Replaces all that is registered under one name. Gateways are no part of the view. */
  setInstances(namespace: string, service: string, instances: readonly Instance[]): void {
    if (namespace === GATEWAY_NAMESPACE) return;
    const key = serviceKey(namespace, service);
    this.addresses.replace(this.services.get(key)?.instances ?? [], instances);
    if (instances.length > 0) {
      this.services.set(key, { name: service, instances });
      this.emptied.delete(key);
    } else if (this.services.delete(key)) {
      this.emptied.set(key, true);
    }
  }

  setClusterServices(services: readonly ClusterService[]): void {
    this.cluster = new ClusterServices(services);
  }

  /** Registrations as the store has them, by service key. */
  registrations(): Map<string, readonly Instance[]> {
    return new Map([...this.services].map(([key, { instances }]) => [key, instances]));
  }

  registeredAs(namespace: string, service: string): readonly Instance[] {
    return this.services.get(serviceKey(namespace, service))?.instances ?? [];
  }

  /** The other names in its namespace that the applications behind a service's sidecars have registered. */
  aliasesOf({ key, namespace, name }: RegisteredService): RegisteredService[] {
    const addresses = this.registeredAs(namespace, name).filter(registeredBySidecar).flatMap(addressesOf);
    const aliases = new Map<string, RegisteredService>();
    for (const other of addresses.flatMap((address) => this.addresses.all(address))) {
      if (other.namespace !== namespace || registeredBySidecar(other)) continue;
      const alias = registeredService(namespace, other.service);
      if (alias.key !== key) aliases.set(alias.key, alias);
    }
    return [...aliases.values()];
  }

  /** The ports of every Kubernetes Service that has this service key, or selects a pod that has it. */
  clusterPortsOf(key: string): readonly ClusterPort[] {
    return this.cluster.portsOf(key);
  }

  hasClusterPort(key: string): boolean {
    return this.cluster.has(key);
  }

  /** The registration of the sidecar that answers for an address, if one does. */
  sidecarAt(address: Address): Instance | undefined {
    const instance = this.addresses.at(addressKey(address));
    return instance && registeredBySidecar(instance) ? instance : undefined;
  }

  /**
   * The service that a caller in `namespace` means by a name or an address. A name that a group in `lanes` lists is in
   * the mesh even before it has an instance.
   */
  find(address: Address, namespace: string, lanes: LaneTable): ServiceRef | undefined {
    return this.byName(address, namespace, lanes) ?? this.byAddress(address);
  }

  /** The service of an instance that lately left this address. The answer expires, so do not cache it. */
  findDeparted(address: Address): RegisteredService | undefined {
    const instance = this.addresses.lately(addressKey(address));
    return instance && registeredService(instance.namespace, instance.service);
  }

  describe(ref: ServiceRef): ServiceDescription {
    return 'portName' in ref ? this.describeClusterPort(ref) : this.describeService(ref.namespace, ref.name);
  }

  /** The instances that are registered under a name. */
  describeService(namespace: string, service: string): ServiceDescription {
    const known = this.services.get(serviceKey(namespace, service));
    const names = new Set([service]);
    const instances: Instance[] = [];
    for (const instance of known?.instances ?? []) {
      // An application that registered itself under another name is reached through its sidecar, and has its tag.
      const owner = registeredBySidecar(instance) ? instance : (this.sidecarAt(instance) ?? instance);
      if (owner.namespace === namespace) names.add(owner.sidecar?.service ?? owner.service);
      if (owner === instance) instances.push(instance);
      else instances.push({ ...owner, weight: instance.weight, healthy: instance.healthy && owner.healthy });
    }
    return { namespace, service: known?.name ?? service, names: [...names], instances };
  }

  /** The pods behind one port of a Kubernetes Service, and the tagged instances that its selector misses. */
  describeClusterPort({ service, portName }: Omit<ClusterPort, 'key'>): ServiceDescription {
    const { namespace, name } = service;
    const podServices = new Set<string>();
    const selectedTags = new Set(['']);
    const podPorts = new Set<number>();
    const instances: Instance[] = [];
    for (const pod of service.endpoints) {
      const port = pod.ports[portName];
      if (port === undefined) continue;
      const { host, tag, ready } = pod;
      const owner = this.sidecarAt({ host, port }) ?? this.capturingSidecar(namespace, pod.service, { host, port });
      const podService = owner?.namespace === namespace ? owner.service : pod.service;
      if (podService !== undefined) podServices.add(podService);
      podPorts.add(port);
      selectedTags.add(owner?.tag ?? tag);
      if (!owner) {
        instances.push({ namespace, service: podService ?? name, host, port, tag, weight: 1, healthy: ready });
      } else instances.push(ready ? owner : { ...owner, healthy: false });
    }
    // A gray Deployment often has labels of its own, which the Service's selector misses.
    for (const podService of podServices) {
      for (const instance of this.registeredAs(namespace, podService)) {
        const appPort = parseAddress(instance.sidecar?.app ?? '')?.port ?? instance.port;
        if (!selectedTags.has(instance.tag) && podPorts.has(appPort)) instances.push(instance);
      }
    }
    return { namespace, service: name, names: [name, ...podServices], instances };
  }

  /** A captured pod registers one port, but its sidecar answers on the others too, and must know mesh calls there. */
  private capturingSidecar(namespace: string, service: string | undefined, address: Address): Instance | undefined {
    if (service === undefined) return undefined;
    const captured = this.registeredAs(namespace, service).find(
      (instance) =>
        registeredBySidecar(instance) &&
        instance.host === address.host &&
        instance.sidecar?.app === formatAddress(instance),
    );
    return captured && { ...captured, port: address.port };
  }

  private byName({ host, port }: Address, callersNamespace: string, lanes: LaneTable): ServiceRef | undefined {
    const name = canonicalHost(host);
    const local = this.inNamespace(callersNamespace, name, port, lanes);
    if (local) return local;
    const [, service, namespace] = QUALIFIED_NAME.exec(name) ?? [];
    return service && namespace ? this.inNamespace(namespace, service, port, lanes) : undefined;
  }

  private inNamespace(namespace: string, name: string, port: number, lanes: LaneTable): ServiceRef | undefined {
    const key = serviceKey(namespace, name);
    const clusterPort = this.cluster.named(key, port);
    if (clusterPort) return clusterPort;
    const inMesh = this.services.has(key) || this.emptied.has(key) || lanes.lists(key);
    return inMesh ? { key, namespace, name } : undefined;
  }

  private byAddress(address: Address): ServiceRef | undefined {
    const key = addressKey(address);
    const instance = this.addresses.at(key);
    return instance ? registeredService(instance.namespace, instance.service) : this.cluster.at(key);
  }
}
