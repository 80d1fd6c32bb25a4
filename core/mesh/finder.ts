import { canonicalHost } from '../address.js';
import type { Address } from '../address.js';
import type { Lanes } from '../lanes/lane-table.js';
import { serviceKey } from '../lanes/tag.js';
import type { Instance } from '../store/store.js';
import { addressKey, appPortOf, isCaptured } from './address-book.js';
import { onPort, sidecarOfPod } from './cluster-port.js';
import type { ClusterPod, ClusterServices } from './cluster-services.js';
import { addressInName, podUnderService, qualifiedService, undashed } from './dns-names.js';
import { withoutTag } from './programs.js';
import { registeredService } from './refs.js';
import type { InstanceRef, OwnInstance, RegisteredService, ServiceRef } from './refs.js';
import type { Registry } from './registry.js';

/** Finds the service or the instance that a name or an address stands for. */
export class Finder {
  constructor(
    private readonly registry: Registry,
    private readonly cluster: ClusterServices,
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
    const pod = this.cluster.podAt(addressKey(address));
    return this.peers({ namespace, name, tag }, address.port, pod);
  }

  /** Two Kubernetes Services that show a service's base instances to be different programs, though no label does. */
  dividedBy(namespace: string, service: string): [string, string] | undefined {
    const key = serviceKey(namespace, service);
    const registered = this.registry.instancesOf(key).map(({ host, tag, sidecar }) => ({ ...sidecar, host, tag }));
    const nameOf = this.registry.namer(namespace, service);
    const pods = this.cluster.podsOf(key).filter((pod) => nameOf(pod) === service);
    const guessed = [...registered, ...pods].filter(({ tag, program, stateful }) => tag === '' && program && !stateful);
    return this.cluster.selections.divide(guessed.map(({ host }) => host));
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
    const present = this.registry.instancesOf(serviceKey(namespace, name));
    if (present.some(isSame) || this.dividedBy(namespace, name)) return undefined;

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
      ref.key += ` ${pod.ports.map(({ key }) => key).join()}`;
    }
    if (pod?.endpoint.program) {
      ref.selectedBy = this.cluster.selections.of(pod.endpoint.host);
      ref.key += ` ${ref.selectedBy.map((service) => service.name).join()}`;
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
