import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { SERVICE_LABELS, SIDECAR_PORTS_ANNOTATION, TAG_LABEL } from '../../core/kubernetes/pod-labels.js';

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
  };
}

export interface EndpointSlice extends KubernetesObject {
  addressType: string;
  ports?: { name?: string; port?: number }[] | null;
  endpoints?: { addresses: string[]; conditions?: { ready?: boolean }; targetRef?: { name?: string } }[] | null;
}

export interface Pod extends KubernetesObject {
  spec: { containers: { ports?: { name?: string; containerPort: number }[] }[] };
  status?: { podIPs?: { ip: string }[] };
}

export const SERVICE_NAME_LABEL = 'kubernetes.io/service-name';

function only(map: Record<string, string> | undefined, keys: string[]): Record<string, string> {
  return Object.fromEntries(Object.entries(map ?? {}).filter(([key]) => keys.includes(key)));
}

/** A cluster has many pods, which are large and change often. This much of one is small, and seldom changes. */
export function trimPod({ apiVersion, kind, metadata, spec, status }: Pod): Pod {
  return {
    apiVersion,
    kind,
    metadata: {
      name: metadata.name,
      namespace: metadata.namespace,
      labels: only(metadata.labels, [TAG_LABEL, ...SERVICE_LABELS]),
      annotations: only(metadata.annotations, [SIDECAR_PORTS_ANNOTATION]),
    },
    spec: { containers: spec.containers.map(({ ports }) => ({ ports })) },
    status: { podIPs: status?.podIPs },
  };
}
