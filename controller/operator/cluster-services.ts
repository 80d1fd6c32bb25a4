import { addressKey } from '../../core/mesh/address-book.js';
import { HTTP_PORTS_ANNOTATION, httpPorts, listItems } from '../../core/kubernetes/http-ports.js';
import { objectKey } from '../../core/kubernetes/objects.js';
import { podProgram, podService, podTag } from '../../core/kubernetes/pod-labels.js';
import type { Resource } from '../../core/lanes/resources.js';
import { serviceKey } from '../../core/lanes/tag.js';
import { possibleNames } from '../../core/mesh/programs.js';
import type { ClusterEndpoint, ClusterService, Instance } from '../../core/store/store.js';
import { SERVICE_NAME_LABEL } from './cluster-objects.js';
import type { EndpointSlice, Pod, Service, ServicePort } from './cluster-objects.js';
import { endpointOf, portName, selectedPods, sidecarPorts } from './selected-pods.js';
import type { PodLookup, SelectedPod } from './selected-pods.js';

export interface ClusterState {
  services: readonly Service[];
  slices: readonly EndpointSlice[];
  pod: PodLookup;
  /** Lanemesh's gateways, as they registered. */
  gateways?: readonly Instance[];
}

interface Selection {
  service: Service;
  pods: SelectedPod[];
}

/** What a Service's entry needs to know of the other Services. */
interface ClusterFacts {
  /** The pods that some Service gives out whether they are ready or not. */
  publishedUnready: ReadonlySet<Pod>;
  zones: () => Record<string, string[]>;
}

/** Kubernetes' default for `sessionAffinity: ClientIP`. */
const AFFINITY_SECONDS = 10_800;

const tcpPorts = ({ spec }: Service) => (spec.ports ?? []).filter(({ protocol = 'TCP' }) => protocol === 'TCP');
const clusterIPsOf = ({ spec }: Service) => (spec.clusterIPs ?? []).filter((ip) => ip !== 'None');

function httpPortsOf({ service, pods }: Selection): ServicePort[] {
  const ports = tcpPorts(service);
  const given = service.metadata.annotations?.[HTTP_PORTS_ANNOTATION];
  if (given !== undefined) {
    const items = listItems(given);
    return ports.filter((port) => items.includes(portName(port)) || items.includes(String(port.port)));
  }

  const hints = (port: ServicePort) => {
    const podPorts = pods.map((selected) => selected.ports.get(portName(port)));
    const declared = pods[0]?.pod.spec.containers.flatMap((container) => container.ports ?? []);
    return {
      names: [port.name, declared?.find(({ containerPort }) => containerPort === podPorts[0])?.name],
      numbers: [port.port, typeof port.targetPort === 'number' ? port.targetPort : podPorts[0]],
      appProtocol: port.appProtocol,
    };
  };
  const injected = pods.filter(({ pod }) => sidecarPorts(pod) !== undefined);
  if (injected.length === 0) return httpPorts(ports, hints);
  // The injector has decided already, and had the pod's annotations to go by.
  const readAsHttp = (port: ServicePort) =>
    injected.some((selected) =>
      listItems(sidecarPorts(selected.pod)!).includes(String(selected.ports.get(portName(port)))),
    );
  return ports.filter((port) => readAsHttp(port) || (port.appProtocol && httpPorts([port], hints).length > 0));
}

function namesOf({ service, pods }: Selection): string[] {
  const ofPod = ({ pod: { metadata } }: SelectedPod) => {
    const name = podService(metadata.labels);
    return name ? possibleNames(name, { tag: podTag(metadata.labels), program: podProgram(metadata.labels) }) : [];
  };
  return [service.metadata.name, ...pods.flatMap(ofPod)];
}

/** A node's zone shows in any endpoint that runs on it, so the controller needs no right to read Nodes. */
function zonesIn(slices: readonly EndpointSlice[]): Record<string, string[]> {
  const nodes = new Map<string, Set<string>>();
  for (const { zone, nodeName } of slices.flatMap(({ endpoints }) => endpoints ?? [])) {
    if (zone && nodeName) nodes.set(zone, (nodes.get(zone) ?? new Set<string>()).add(nodeName));
  }
  return Object.fromEntries([...nodes.keys()].sort().map((zone) => [zone, [...nodes.get(zone)!].sort()]));
}

function routedService(selection: Selection, ports: ServicePort[], facts: ClusterFacts): ClusterService {
  const { service, pods } = selection;
  const { metadata, spec } = service;
  const nodeLocal = spec.internalTrafficPolicy === 'Local';
  // kube-proxy follows hints only when every ready endpoint has them.
  const allHave = (hint: 'forZones' | 'forNodes') =>
    pods.some(({ ready }) => ready) && pods.every(({ ready, listed }) => !ready || listed.hints?.[hint]?.length);
  const hints = (['forZones', 'forNodes'] as const).filter(allHave);

  const endpoints = pods.map((selected): ClusterEndpoint => {
    const kept = [...selected.ports].filter(([name]) => ports.some((port) => portName(port) === name));
    const endpoint = endpointOf(selected, Object.fromEntries(kept));
    if (facts.publishedUnready.has(selected.pod)) endpoint.publishedUnready = true;
    if (nodeLocal) endpoint.node = selected.listed.nodeName;
    for (const hint of hints) endpoint[hint] = selected.listed.hints?.[hint]?.map(({ name }) => name);
    return endpoint;
  });
  const otherPorts = tcpPorts(service).flatMap((port) => (ports.includes(port) ? [] : port.port));
  const affinitySeconds = spec.sessionAffinityConfig?.clientIP?.timeoutSeconds ?? AFFINITY_SECONDS;
  return {
    namespace: metadata.namespace ?? '',
    name: metadata.name,
    clusterIPs: clusterIPsOf(service),
    ports: ports.map((port) => ({ name: portName(port), port: port.port })),
    endpoints,
    ...(otherPorts.length > 0 && { otherPorts }),
    ...(spec.publishNotReadyAddresses && { publishesUnready: true }),
    ...(spec.sessionAffinity === 'ClientIP' && { affinitySeconds }),
    ...(nodeLocal && { nodeLocal }),
    ...(hints.includes('forZones') && { zones: facts.zones() }),
  };
}

/** Undefined unless the Service leads to a gateway. It has no `ports`, so no release of the sidecar routes it. */
function gatewayService({ service, pods }: Selection, gateways: readonly Instance[]): ClusterService | undefined {
  const gateway = gateways.find(({ host }) =>
    pods.some(({ pod }) => pod.status!.podIPs!.some(({ ip }) => ip === host)),
  );
  if (!gateway) return undefined;
  const balancers = service.status?.loadBalancer?.ingress?.flatMap(({ ip, hostname }) => ip ?? hostname ?? []) ?? [];
  const hosts = [...clusterIPsOf(service), ...(service.spec.externalIPs ?? []), ...balancers];
  const ports = tcpPorts(service).filter((port) => pods[0]!.ports.get(portName(port)) !== gateway.port);
  const gatewayAddresses = hosts.flatMap((host) => ports.map(({ port }) => addressKey({ host, port })));
  const { namespace = '', name } = service.metadata;
  return { namespace, name, clusterIPs: [], ports: [], endpoints: [], gatewayAddresses };
}

function selectionsIn(cluster: ClusterState): Selection[] {
  const slices = new Map<string, EndpointSlice[]>();
  for (const slice of cluster.slices) {
    const { namespace, labels } = slice.metadata;
    const key = objectKey({ namespace, name: labels?.[SERVICE_NAME_LABEL] ?? '' });
    slices.set(key, [...(slices.get(key) ?? []), slice]);
  }
  // Without a selector the endpoints are not pods, and have no tags.
  const selecting = cluster.services.filter(({ spec }) => spec.selector && spec.type !== 'ExternalName');
  return selecting.map((service) => ({
    service,
    pods: selectedPods(service, slices.get(objectKey(service.metadata)) ?? [], cluster.pod),
  }));
}

/** The store's `services` document: the Services that lanes concern, and of those only the ports that carry HTTP. */
export function clusterServices(cluster: ClusterState, resources: readonly Resource[]): ClusterService[] {
  const listed = new Set(
    resources.flatMap(({ kind, metadata, spec }) =>
      kind === 'LaneGroup' ? spec.services.map((service) => serviceKey(metadata.namespace, service)) : [],
    ),
  );
  const selections = selectionsIn(cluster);
  const publishing = selections.filter(({ service }) => service.spec.publishNotReadyAddresses);
  let zones: Record<string, string[]> | undefined;
  const facts: ClusterFacts = {
    publishedUnready: new Set(publishing.flatMap(({ pods }) => pods.map(({ pod }) => pod))),
    zones() {
      zones ??= zonesIn(cluster.slices);
      return zones;
    },
  };

  const published = selections.flatMap((selection): ClusterService | [] => {
    const { namespace = '' } = selection.service.metadata;
    const concerned =
      selection.pods.some(({ pod }) => sidecarPorts(pod) !== undefined) ||
      namesOf(selection).some((name) => listed.has(serviceKey(namespace, name)));
    const ports = concerned ? httpPortsOf(selection) : [];
    if (ports.length > 0) return routedService(selection, ports, facts);
    return gatewayService(selection, cluster.gateways ?? []) ?? [];
  });
  return published.sort((a, b) => objectKey(a).localeCompare(objectKey(b)));
}
