import { effectiveLabels, TAG_CONFLICT_ANNOTATION } from '../../core/kubernetes/effective-labels.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { POD_LABELS, SIDECAR_PORTS_ANNOTATION } from '../../core/kubernetes/pod-labels.js';
import { INSTANCE_PATHS_ANNOTATION, PROMETHEUS_PATH_ANNOTATION } from '../../core/kubernetes/pod-paths.js';

export interface ServicePort {
  name?: string;
  port: number;
  targetPort?: number | string;
  protocol?: string;
  appProtocol?: string;
}

export interface Service extends KubernetesObject {
  spec: {
    type?: string;
    selector?: Record<string, string>;
    clusterIPs?: string[];
    ipFamilies?: string[];
    ports?: ServicePort[];
    externalIPs?: string[];
    publishNotReadyAddresses?: boolean;
    internalTrafficPolicy?: string;
    sessionAffinity?: string;
    sessionAffinityConfig?: { clientIP?: { timeoutSeconds?: number } };
  };
  status?: { loadBalancer?: { ingress?: { ip?: string; hostname?: string }[] } };
}

export interface SliceEndpoint {
  addresses: string[];
  conditions?: { ready?: boolean; serving?: boolean; terminating?: boolean };
  targetRef?: { name?: string };
  hostname?: string;
  nodeName?: string;
  zone?: string;
  hints?: { forZones?: { name: string }[]; forNodes?: { name: string }[] };
}

export interface EndpointSlice extends KubernetesObject {
  addressType: string;
  ports?: { name?: string; port?: number }[] | null;
  endpoints?: SliceEndpoint[] | null;
}

const PROBES = ['startupProbe', 'readinessProbe', 'livenessProbe'] as const;

interface Container extends Partial<Record<(typeof PROBES)[number], { httpGet?: { path?: string } }>> {
  ports?: { name?: string; containerPort: number }[];
  env?: { name: string; value?: string }[];
}

export interface Pod extends KubernetesObject {
  spec: { containers: Container[]; hostname?: string; subdomain?: string };
  status?: { podIPs?: { ip: string }[] };
}

export const SERVICE_NAME_LABEL = 'kubernetes.io/service-name';

const READ_ANNOTATIONS = [SIDECAR_PORTS_ANNOTATION, INSTANCE_PATHS_ANNOTATION, PROMETHEUS_PATH_ANNOTATION];

function only(map: Record<string, string> | undefined, keys: string[]): Record<string, string> {
  return Object.fromEntries(Object.entries(map ?? {}).filter(([key]) => keys.includes(key)));
}

export function probedPaths({ spec }: Pod): string[] {
  return spec.containers.flatMap((container) => PROBES.flatMap((kind) => container[kind]?.httpGet?.path ?? []));
}

function trimContainer(container: Container): Container {
  const trimmed: Container = { ports: container.ports };
  for (const kind of PROBES) {
    const path = container[kind]?.httpGet?.path;
    if (path !== undefined) trimmed[kind] = { httpGet: { path } };
  }
  return trimmed;
}

/** A cluster has many pods, which are large and change often. This much of one is small, and seldom changes. */
export function trimPod(pod: Pod): Pod {
  const { apiVersion, kind, metadata, spec, status } = pod;
  const { labels, tagConflict } = effectiveLabels(pod);
  const annotations = only(metadata.annotations, READ_ANNOTATIONS);
  if (tagConflict !== undefined) annotations[TAG_CONFLICT_ANNOTATION] = tagConflict;
  return {
    apiVersion,
    kind,
    metadata: {
      name: metadata.name,
      namespace: metadata.namespace,
      labels: only(labels, POD_LABELS),
      annotations,
    },
    spec: { containers: spec.containers.map(trimContainer), hostname: spec.hostname, subdomain: spec.subdomain },
    status: { podIPs: status?.podIPs },
  };
}
