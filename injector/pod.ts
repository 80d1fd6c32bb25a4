// The fields of a pod that injection reads or writes. All others pass through untouched.
import type { Quantities } from './quantity.js';

export interface EnvVar {
  name: string;
  value?: string;
  valueFrom?: Record<string, Record<string, unknown>>;
}

export interface Action {
  exec?: { command: string[] };
  httpGet?: {
    port: number | string;
    path?: string;
    host?: string;
    scheme?: string;
    httpHeaders?: { name: string; value: string }[];
  };
  tcpSocket?: { port: number | string; host?: string };
  grpc?: { port: number; service?: string };
}

export interface ContainerProbe extends Action {
  periodSeconds?: number;
  timeoutSeconds?: number;
  successThreshold?: number;
  failureThreshold?: number;
  terminationGracePeriodSeconds?: number;
}

export interface SecurityContext {
  runAsUser?: number;
  runAsGroup?: number;
  [field: string]: unknown;
}

export interface Resources {
  requests?: Quantities;
  limits?: Quantities;
}

export interface Container {
  name: string;
  command?: string[];
  args?: string[];
  env?: EnvVar[];
  envFrom?: unknown[];
  ports?: { name?: string; containerPort: number; protocol?: string }[];
  volumeMounts?: { name: string; mountPath: string; readOnly?: boolean }[];
  resources?: Resources;
  securityContext?: SecurityContext;
  restartPolicy?: string;
  startupProbe?: ContainerProbe;
  readinessProbe?: ContainerProbe;
  livenessProbe?: ContainerProbe;
  lifecycle?: { postStart?: Action; preStop?: Action };
  [field: string]: unknown;
}

export interface PodSpec {
  containers: Container[];
  initContainers?: Container[];
  volumes?: { name: string; [source: string]: unknown }[];
  imagePullSecrets?: { name: string }[];
  resources?: Resources;
  securityContext?: SecurityContext;
  hostNetwork?: boolean;
  hostname?: string;
  subdomain?: string;
  os?: { name: string };
  nodeSelector?: Record<string, string>;
  restartPolicy?: string;
  terminationGracePeriodSeconds?: number;
}

/** A pod, or the template of one. */
export interface Pod {
  metadata?: {
    name?: string;
    generateName?: string;
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
  };
  spec: PodSpec;
}

export function allContainers({ containers, initContainers = [] }: PodSpec): Container[] {
  return [...initContainers, ...containers];
}

/** The containers that run for as long as the pod does. */
export function lastingContainers({ containers, initContainers }: PodSpec): Container[] {
  return [...containers, ...(initContainers ?? []).filter(({ restartPolicy }) => restartPolicy === 'Always')];
}

export function graceSeconds(spec: PodSpec): number {
  return spec.terminationGracePeriodSeconds ?? 30;
}

/** A port's number, given that or its name in one of `containers`. */
export function portNumber(port: number | string, containers: readonly Container[]): number | undefined {
  if (/^\d+$/.test(String(port))) return Number(port) >= 1 && Number(port) <= 65535 ? Number(port) : undefined;
  return containers.flatMap(({ ports }) => ports ?? []).find(({ name }) => name === port)?.containerPort;
}

export function fromField(name: string, fieldPath: string): EnvVar {
  return { name, valueFrom: { fieldRef: { fieldPath } } };
}

/** Adds the item to a list that does not have one of its name. A copy of an injected pod may have. */
export function withNamed<Item extends { name: string }>(list: Item[] | undefined, item: Item): Item[] {
  return list?.some(({ name }) => name === item.name) ? list : [...(list ?? []), item];
}

/** Kubernetes expands `$(NAME)` in arguments and variables. This keeps text as it is. */
export function literal(text: string): string {
  return text.replaceAll('$', () => '$$');
}
