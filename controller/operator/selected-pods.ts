// The pods that a Service selects, and what the store is told of each.
import { canonicalHost } from '../../core/address.js';
import { TAG_CONFLICT_ANNOTATION } from '../../core/kubernetes/effective-labels.js';
import {
  isStateful,
  podProgram,
  podService,
  podTag,
  SIDECAR_PORTS_ANNOTATION,
} from '../../core/kubernetes/pod-labels.js';
import { annotatedPaths } from '../../core/kubernetes/pod-paths.js';
import { ownInstancePaths } from '../../core/mesh/instance-paths.js';
import type { ClusterEndpoint } from '../../core/store/store.js';
import { probedPaths } from './cluster-objects.js';
import type { EndpointSlice, Pod, Service, SliceEndpoint } from './cluster-objects.js';

export interface SelectedPod {
  pod: Pod;
  host: string;
  ready: boolean;
  /** The target port, by the name of the Service's port. */
  ports: Map<string, number>;
  /** Its entry in an EndpointSlice. */
  listed: SliceEndpoint;
}

export type PodLookup = (namespace: string, name: string) => Pod | undefined;

export const portName = (port: { name?: string }) => port.name ?? '';
export const sidecarPorts = (pod: Pod) => pod.metadata.annotations?.[SIDECAR_PORTS_ANNOTATION];

export function selectedPods({ metadata, spec }: Service, slices: EndpointSlice[], lookUp: PodLookup): SelectedPod[] {
  const pods = new Map<string, SelectedPod>();
  // A dual-stack Service lists each pod once for each family.
  for (const slice of slices.filter(({ addressType }) => addressType === (spec.ipFamilies?.[0] ?? 'IPv4'))) {
    for (const listed of slice.endpoints ?? []) {
      const host = listed.addresses[0] ?? '';
      const pod = lookUp(metadata.namespace!, listed.targetRef?.name ?? '');
      // Anyone can write any address into an EndpointSlice, and would then get the calls made to that address.
      if (!pod?.status?.podIPs?.some(({ ip }) => ip === host)) continue;
      const selected = pods.get(host) ?? { pod, host, ready: false, ports: new Map<string, number>(), listed };
      selected.ready ||= listed.conditions?.ready !== false;
      for (const port of slice.ports ?? []) if (port.port) selected.ports.set(portName(port), port.port);
      pods.set(host, selected);
    }
  }
  return [...pods.values()].sort((a, b) => a.host.localeCompare(b.host));
}

/** What holds for a pod whichever Service selects it. Every sidecar receives this, so nothing empty is written. */
export function endpointOf({ pod, host, ready, listed }: SelectedPod, ports: Record<string, number>): ClusterEndpoint {
  const { name, labels, annotations } = pod.metadata;
  const injected = sidecarPorts(pod) !== undefined;
  const service = podService(labels);
  const program = podProgram(labels);
  const otherHosts = pod.status!.podIPs!.filter(({ ip }) => ip !== host).map(({ ip }) => canonicalHost(ip));
  // An injected pod's probes lead to its sidecar, which registers the real ones.
  const instancePaths = ownInstancePaths(annotatedPaths(annotations), injected ? [] : probedPaths(pod));
  const tagConflict = annotations?.[TAG_CONFLICT_ANNOTATION];
  const draining = !ready && listed.conditions?.terminating === true && listed.conditions.serving === true;
  return {
    host,
    ports,
    ready,
    tag: podTag(labels),
    ...(tagConflict && { tagConflict }),
    ...(service && { service }),
    ...(program && { program }),
    ...(injected && { pod: name }),
    ...(otherHosts.length > 0 && { otherHosts }),
    ...(isStateful(labels, pod.spec) && { stateful: true }),
    ...(listed.hostname && { hostname: listed.hostname }),
    ...(instancePaths && { instancePaths }),
    ...(draining && { draining }),
  };
}
