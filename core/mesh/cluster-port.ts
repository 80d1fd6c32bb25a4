// Which instances are behind one port of a Kubernetes Service, within what the Service asks of kube-proxy.
import { serviceKey } from '../lanes/tag.js';
import type { ClusterEndpoint, ClusterService, Instance } from '../store/store.js';
import { addressKey, appPortOf, registeredBySidecar } from './address-book.js';
import type { ClusterPort } from './cluster-services.js';
import { areApart } from './divisions.js';
import type { Divisions } from './divisions.js';
import type { Registry } from './registry.js';
import { RANK } from './service-description.js';
import type { RankedInstance, ServiceDescription } from './service-description.js';

/** A pod that the Service selects, at the port that the Service leads to. */
interface Selected {
  pod: ClusterEndpoint;
  port: number;
  /** Its sidecar's registration, if it has one. */
  owner: Instance | undefined;
}

/** `instance` as a caller reaches it on one of its application's ports. Undefined when it has no such port. */
export function onPort(instance: Instance, port: number): Instance | undefined {
  if (appPortOf(instance) === port) return instance;
  return instance.sidecar?.otherPorts?.includes(port) ? { ...instance, port } : undefined;
}

/** The registration of the sidecar that answers for a pod on one port. */
export function sidecarOfPod(
  registry: Registry,
  namespace: string,
  { host, service }: ClusterEndpoint,
  port: number,
): Instance | undefined {
  const registered = registry.addresses.at(addressKey({ host, port }));
  if (registered && registeredBySidecar(registered)) return onPort(registered, port) ?? registered;
  if (service === undefined) return undefined;
  // A captured pod's sidecar answers on ports that it has not registered too, and must know mesh calls there.
  const captured = registry.capturedAt(serviceKey(namespace, service), host);
  return captured && { ...captured, port };
}

/** Whether a pod's address has passed to another pod, which the Service may not select. */
function hasPassedOn({ pod, owner }: Selected): boolean {
  const holder = owner?.sidecar?.pod;
  return holder !== undefined && pod.pod !== undefined && holder !== pod.pod;
}

function selectedPods(registry: Registry, { service, portName }: Omit<ClusterPort, 'key'>): Selected[] {
  return service.endpoints.flatMap((pod) => {
    const port = pod.ports[portName];
    if (port === undefined) return [];
    const selected = { pod, port, owner: sidecarOfPod(registry, service.namespace, pod, port) };
    return hasPassedOn(selected) ? [] : selected;
  });
}

/** Each selected pod's program, and the registered instances that run one of those programs. */
function programsOf(registry: Registry, namespace: string, selected: readonly Selected[]) {
  const nameOf = new Map<Selected, string>();
  const names = new Set<string>();
  const relatives = new Set<Instance>();
  const bySharedName = new Map<string, Selected[]>();
  for (const one of selected) {
    const { owner, pod } = one;
    const name = owner?.namespace === namespace ? (owner.sharedName ?? owner.service) : pod.service;
    if (name === undefined) continue;
    const sharing = bySharedName.get(name) ?? [];
    sharing.push(one);
    bySharedName.set(name, sharing);
  }

  for (const [sharedName, sharing] of bySharedName) {
    const members = sharing.map(({ pod, owner }) => (owner ? { ...pod, ...registry.memberFor(owner) } : pod));
    // The gateway finds pods by itself, and may know of programs that the store does not.
    const namer = registry.namer(namespace, sharedName, members);
    const programs = members.map(namer);
    sharing.forEach((one, index) => nameOf.set(one, programs[index]!));
    names.add(sharedName);

    for (const instance of registry.instancesUnder(serviceKey(namespace, sharedName))) {
      if (programs.includes(namer(registry.memberFor(instance)))) relatives.add(instance);
    }
    for (const program of new Set(programs)) {
      names.add(program);
      if (program === sharedName) continue;
      // An instance may name a program outright, with `lanemesh.io/service`.
      for (const instance of registry.instancesOf(serviceKey(namespace, program))) relatives.add(instance);
    }
  }
  return { nameOf, names, relatives };
}

/** Ranks pods by the Service's `trafficDistribution`, as a caller on `node` sees them. */
function nearness({ endpoints, zones }: ClusterService, node: string | undefined): (pod?: ClusterEndpoint) => number {
  if (node === undefined || !endpoints.some(({ forNodes, forZones }) => forNodes ?? forZones)) return () => 0;
  const zone = Object.keys(zones ?? {}).find((name) => zones![name]!.includes(node));
  return (pod) => {
    if (pod?.forNodes?.includes(node)) return RANK.sameNode;
    return zone !== undefined && pod?.forZones?.includes(zone) ? RANK.sameZone : RANK.far;
  };
}

/**
 * The pods behind one port of a Kubernetes Service, and the tagged instances that its selector misses. `node` is the
 * caller's, when it runs in the cluster and calls the Service itself.
 */
export function describeClusterPort(
  registry: Registry,
  divisions: Divisions,
  clusterPort: Omit<ClusterPort, 'key'>,
  node?: string,
): ServiceDescription {
  const { service, portName } = clusterPort;
  const { namespace, name } = service;
  const selected = selectedPods(registry, clusterPort);
  const { nameOf, names, relatives } = programsOf(registry, namespace, selected);
  const rankOf = nearness(service, node);
  const isInReach = (podNode: string | undefined) => !service.nodeLocal || node === undefined || podNode === node;
  const instances: RankedInstance[] = [];
  const standby: RankedInstance[] = [];

  for (const one of selected.filter(({ pod }) => isInReach(pod.node))) {
    const { pod, port, owner } = one;
    const { host, tag, tagConflict } = pod;
    const instance = owner ?? {
      namespace,
      service: nameOf.get(one) ?? name,
      host,
      port,
      tag,
      weight: 1,
      healthy: true,
      tagConflict,
    };
    const sidecarAgrees = instance.healthy || (instance.reserved === true && service.publishesUnready === true);
    const healthy = pod.ready && sidecarAgrees;
    instances.push({ ...instance, healthy, rank: rankOf(pod) });

    // Kubernetes and the store hear of a restart at different moments, and between them no pod is healthy by both.
    // A lane does not cling to a pod that is being deleted: it has base to fall back on.
    const servesInKubernetes = pod.ready || (pod.draining === true && instance.tag === '');
    if (!healthy && servesInKubernetes && (instance.healthy || instance.reserved)) {
      standby.push({ ...instance, healthy: true, rank: RANK.standby });
    }
  }

  // A gray Deployment often has labels of its own, which the Service's selector misses.
  const selectedTags = new Set(['', ...selected.map(({ pod, owner }) => owner?.tag ?? pod.tag)]);
  const podPorts = [...new Set(selected.map(({ port }) => port))];
  const mayBeOtherProgram = ({ service: program, host, sidecar }: Instance) =>
    sidecar?.program !== undefined &&
    divisions.of(namespace, program) !== undefined &&
    selected.every(({ pod }) => areApart(divisions.servicesOf(host), divisions.servicesOf(pod.host)));
  for (const relative of relatives) {
    if (selectedTags.has(relative.tag) || !isInReach(relative.sidecar?.node) || mayBeOtherProgram(relative)) continue;
    const reached = podPorts.map((port) => onPort(relative, port)).find(Boolean);
    if (reached) instances.push({ ...reached, rank: rankOf() });
  }

  const description: ServiceDescription = { namespace, service: name, names: [name, ...names], instances, standby };
  if (service.affinitySeconds !== undefined) description.affinityMs = service.affinitySeconds * 1000;
  const [clusterIp] = service.clusterIPs;
  const port = service.ports.find((each) => each.name === portName)?.port;
  // With no pod to show which program the Service selects, it may be any under these names.
  const likelyNames = selected.length > 0 ? [] : [name, ...service.endpoints.flatMap((pod) => pod.service ?? [])];
  const namesakes = [...new Set(likelyNames)].flatMap((each) => registry.instancesUnder(serviceKey(namespace, each)));
  const mayReachTagged = [...service.endpoints, ...relatives, ...namesakes].some(({ tag }) => tag !== '');
  if (node !== undefined && clusterIp !== undefined && port !== undefined && !mayReachTagged) {
    description.serviceAddress = { host: clusterIp, port };
  }
  return description;
}
