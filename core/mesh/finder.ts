import { canonicalHost } from '../address.js';
import type { Address } from '../address.js';
import type { Lanes } from '../lanes/lane-table.js';
import { serviceKey } from '../lanes/tag.js';
import type { Instance } from '../store/store.js';
import { addressKey, appPortOf, isCaptured } from './address-book.js';
import { onPort, sidecarOfPod } from './cluster-port.js';
import type { ClusterPod, ClusterPort, ClusterServices } from './cluster-services.js';
import type { Divisions } from './divisions.js';
import { addressInName, podUnderService, qualifiedService, undashed } from './dns-names.js';
import type { ProgramNamer } from './programs.js';
import { registeredService } from './refs.js';
import type { InstanceRef, OwnInstance, RegisteredService, ServiceRef } from './refs.js';
import type { Registry } from './registry.js';

/** One pod or process, for which peers are looked for. */
interface Named {
  namespace: string;
  name: string;
  tag: string;
  /** Absent when no one instance is named, or it has left. */
  host?: string;
}

/** Finds the service or the instance that a name or an address stands for. Make a new one when the mesh changes. */
export class Finder {
  /** Both are by service key. */
  private readonly secondPorts = new Map<string, ReadonlySet<number>>();
  private readonly namers = new Map<string, ProgramNamer>();

  constructor(
    private readonly registry: Registry,
    private readonly cluster: ClusterServices,
    private readonly divisions: Divisions,
  ) {}

  /**
   * What a caller in `namespace` means by a name or an address. A name that a group in `lanes` lists is in the mesh even
   * before it has an instance. An instance that is `gone` is forgotten in time, so do not cache that answer.
   */
  find({ host: given, port }: Address, namespace: string, lanes: Lanes): ServiceRef | InstanceRef | undefined {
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
    return this.peers({ namespace, name, tag, host: address.host }, address.port);
  }

  private serviceNamed(namespace: string, name: string, port: number, lanes: Lanes): ServiceRef | undefined {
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
    const { namespace, service: name, tag, host, healthy } = instance;
    // A pod that is stopping may be followed by one with other ports, as when it has left.
    const samePortOnly = !healthy && isCaptured(registered);
    return refTo(instance, this.peers({ namespace, name, tag, host }, port, samePortOnly), pod);
  }

  /** For a port that only Kubernetes knows of: the pod has no sidecar, or one that registered other ports. */
  private podRef(pod: ClusterPod, port: number): InstanceRef {
    const { endpoint, ports } = pod;
    const { namespace, name: serviceName } = ports[0]!.service;
    const { host, tag, ready, service } = endpoint;
    const name = service === undefined ? serviceName : this.namerOf(namespace, service)(endpoint);
    const owner = sidecarOfPod(this.registry, namespace, endpoint, port);
    const instance = owner ?? { namespace, service: name, host, port, tag, weight: 1, healthy: ready };
    return refTo(instance, this.peers({ namespace, name, tag: instance.tag, host }, port, true), pod);
  }

  private departedFrom(address: Address): InstanceRef | undefined {
    const departed = this.registry.addresses.lately(addressKey(address));
    if (!departed || departed.sidecar?.stateful) return undefined;
    const { namespace, service: name, tag, sidecar } = departed;
    // An instance that is back with other ports has not left: it has given this one up.
    const isSame = (other: Instance) =>
      (other.host === departed.host && (other.port === departed.port || isCaptured(other))) ||
      (sidecar !== undefined && other.sidecar?.id === sidecar.id);
    const present = this.registry.instancesOf(serviceKey(namespace, name));
    if (present.some(isSame) || this.divisions.of(namespace, name)) return undefined;

    // Pods have ports to themselves, so there another number means another protocol. Processes on one machine do not.
    const samePortOnly = isCaptured(departed);
    const port = samePortOnly ? address.port : appPortOf(departed);
    const peers = this.peers({ namespace, name, tag }, port, samePortOnly);
    return { instance: departed, peers, takesCalls: 'gone', instancePaths: sidecar?.instancePaths };
  }

  /**
   * A service's instances for a call to `port`. A port that is no instance's second one means the service itself, unless
   * `samePortOnly` is set.
   */
  private peers(named: Named, port: number, samePortOnly = false): RegisteredService {
    const { namespace, name, tag, host } = named;
    const ref = registeredService(namespace, name);
    if (samePortOnly || this.secondPortsOf(ref.key).has(port)) {
      ref.port = port;
      ref.key += ` ${port}`;
    }
    if (host === undefined) return ref;

    const division = this.divisions.of(namespace, name);
    const selectedBy = this.divisions.servicesOf(host);
    const ports = [...(this.cluster.podAt(addressKey({ host, port }))?.ports ?? [])];
    if (tag !== '' && selectedBy.length === 0 && !division) ports.push(...this.portsOfBase(named, port));
    if (ports.length > 0) {
      ref.beside = { ports, tag };
      ref.key += ` ${ports.map(({ key }) => key).join()}`;
    }
    // A tagged pod behind no Service may be of any of the programs, and a base call to it has to go somewhere.
    if (division && (selectedBy.length > 0 || division.hasUnselected)) {
      ref.selectedBy = selectedBy;
      ref.key += ` by ${selectedBy.map((service) => service.name).join()}`;
    }
    return ref;
  }

  /** The ports of the Services that lead to a tagged pod, though they select only its base. */
  private portsOfBase({ namespace, name }: Named, port: number): readonly ClusterPort[] {
    const base = this.cluster.podsOf(serviceKey(namespace, name)).find(({ tag }) => tag === '');
    const isSameProgram = base && this.namerOf(namespace, name)(base) === name;
    return (isSameProgram && this.cluster.podAt(addressKey({ host: base.host, port }))?.ports) || [];
  }

  private namerOf(namespace: string, name: string): ProgramNamer {
    const key = serviceKey(namespace, name);
    const namer = this.namers.get(key) ?? this.registry.namer(namespace, name);
    this.namers.set(key, namer);
    return namer;
  }

  private secondPortsOf(key: string): ReadonlySet<number> {
    let ports = this.secondPorts.get(key);
    if (!ports) {
      ports = new Set(this.registry.instancesOf(key).flatMap(({ sidecar }) => sidecar?.otherPorts ?? []));
      this.secondPorts.set(key, ports);
    }
    return ports;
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
