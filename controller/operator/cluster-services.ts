import { HTTP_PORTS_ANNOTATION, httpPorts, listItems } from '../../core/kubernetes/http-ports.js';
import { objectKey } from '../../core/kubernetes/objects.js';
import { podService, podTag, SIDECAR_PORTS_ANNOTATION } from '../../core/kubernetes/pod-labels.js';
import type { Resource } from '../../core/lanes/resources.js';
import { serviceKey } from '../../core/lanes/tag.js';
import type { ClusterService } from '../../core/store/store.js';
import { SERVICE_NAME_LABEL } from './cluster-objects.js';
import type { EndpointSlice, Pod, Service, ServicePort } from './cluster-objects.js';

export interface ClusterState {
  services: readonly Service[];
  slices: readonly EndpointSlice[];
  pod(namespace: string, name: string): Pod | undefined;
}

interface SelectedPod {
  pod: Pod;
  host: string;
  ready: boolean;
  /** The target port, by the name of the Service's port. */
  ports: Map<string, number>;
}

const nameOf = (port: { name?: string }) => port.name ?? '';
const sidecarPorts = (pod: Pod) => pod.metadata.annotations?.[SIDECAR_PORTS_ANNOTATION];

function podsOf({ metadata, spec }: Service, slices: EndpointSlice[], cluster: ClusterState): SelectedPod[] {
  const pods = new Map<string, SelectedPod>();
  // A dual-stack Service lists each pod once for each family.
  for (const slice of slices.filter(({ addressType }) => addressType === (spec.ipFamilies?.[0] ?? 'IPv4'))) {
    for (const { addresses, conditions, targetRef } of slice.endpoints ?? []) {
      const host = addresses[0] ?? '';
      const pod = cluster.pod(metadata.namespace!, targetRef?.name ?? '');
      // Anyone can write any address into an EndpointSlice, and would then get the calls made to that address.
      if (!pod?.status?.podIPs?.some(({ ip }) => ip === host)) continue;
      const selected = pods.get(host) ?? { pod, host, ready: false, ports: new Map<string, number>() };
      selected.ready ||= conditions?.ready !== false;
      for (const port of slice.ports ?? []) if (port.port) selected.ports.set(nameOf(port), port.port);
      pods.set(host, selected);
    }
  }
  return [...pods.values()].sort((a, b) => a.host.localeCompare(b.host));
}

function httpPortsOf({ metadata, spec }: Service, pods: SelectedPod[]): ServicePort[] {
  const ports = (spec.ports ?? []).filter(({ protocol = 'TCP' }) => protocol === 'TCP');
  const given = metadata.annotations?.[HTTP_PORTS_ANNOTATION];
  if (given !== undefined) {
    return ports.filter((port) => listItems(given).some((item) => item === nameOf(port) || item === String(port.port)));
  }

  const hints = (port: ServicePort) => {
    const podPorts = pods.map((selected) => selected.ports.get(nameOf(port)));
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
      listItems(sidecarPorts(selected.pod)!).includes(String(selected.ports.get(nameOf(port)))),
    );
  return ports.filter((port) => readAsHttp(port) || (port.appProtocol && httpPorts([port], hints).length > 0));
}

/** The store's `services` document: the Services that lanes concern, and of those only the ports that carry HTTP. */
export function clusterServices(cluster: ClusterState, resources: readonly Resource[]): ClusterService[] {
  const listed = new Set(
    resources.flatMap(({ kind, metadata, spec }) =>
      kind === 'LaneGroup' ? spec.services.map((service) => serviceKey(metadata.namespace, service)) : [],
    ),
  );
  const slices = new Map<string, EndpointSlice[]>();
  for (const slice of cluster.slices) {
    const { namespace, labels } = slice.metadata;
    const key = objectKey({ namespace, name: labels?.[SERVICE_NAME_LABEL] ?? '' });
    slices.set(key, [...(slices.get(key) ?? []), slice]);
  }

  const published = cluster.services.flatMap((service): ClusterService[] => {
    const { namespace = '', name } = service.metadata;
    // Without a selector the endpoints are not pods, and have no tags.
    if (!service.spec.selector || service.spec.type === 'ExternalName') return [];
    const pods = podsOf(service, slices.get(objectKey(service.metadata)) ?? [], cluster);
    const names = [name, ...pods.flatMap(({ pod }) => podService(pod.metadata.labels) ?? [])];
    const concerned =
      names.some((each) => listed.has(serviceKey(namespace, each))) ||
      pods.some(({ pod }) => sidecarPorts(pod) !== undefined);
    const ports = concerned ? httpPortsOf(service, pods) : [];
    if (ports.length === 0) return [];

    const endpoints = pods.map(({ pod: { metadata }, host, ready, ports: podPorts }) => {
      const own = podService(metadata.labels);
      const kept = [...podPorts].filter(([portName]) => ports.some((port) => nameOf(port) === portName));
      return {
        host,
        ports: Object.fromEntries(kept),
        ready,
        tag: podTag(metadata.labels),
        ...(own && { service: own }),
      };
    });
    const clusterIPs = (service.spec.clusterIPs ?? []).filter((ip) => ip !== 'None');
    return [
      { namespace, name, clusterIPs, ports: ports.map((port) => ({ name: nameOf(port), port: port.port })), endpoints },
    ];
  });
  return published.sort((a, b) => objectKey(a).localeCompare(objectKey(b)));
}
