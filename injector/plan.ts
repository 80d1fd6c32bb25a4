import type { Probes } from '../core/probe.js';
import type { Annotations } from './annotations.js';
import type { Container, Resources } from './pod.js';

/** What is the same for every pod of an installation. */
export interface InjectorSettings {
  image: string;
  imagePullPolicy?: string;
  imagePullSecrets: string[];
  store: string;
  /** For clusters before 1.29: the sidecar is an ordinary container. */
  classic: boolean;
  /** MSE's own webhook runs in the cluster, so its label neither asks for a sidecar nor opts out of one. */
  besideMse?: boolean;
  systemNamespaces: string[];
  /** For annotations that a pod does not set, by their names without the prefix. */
  defaults: Record<string, string>;
  /** Variables for every sidecar. */
  env: Record<string, string>;
  /** A Secret of variables for the sidecar, such as the store's login, in each pod's own namespace. */
  envSecret?: string;
  otlpEndpoint?: string;
}

/** What the webhook did to a pod before it was called again. */
export interface EarlierInjection {
  /** By name. They have their probes and variables already. */
  containers: string[];
  httpPorts: number[];
  probes: Probes;
  proxyGid: number | undefined;
}

export function isNew({ name }: Container, earlier: EarlierInjection | undefined): boolean {
  return !earlier?.containers.includes(name);
}

/** What was decided for one pod. */
export interface Plan {
  settings: InjectorSettings;
  annotations: Annotations;
  service: string;
  tag: string;
  captures: boolean;
  /** The first is registered. Empty for a pod that only makes calls. */
  httpPorts: number[];
  /** The sidecar's flags for what callers must know of the pod. */
  factFlags: string[];
  proxyGid: number;
  /** Of each container that is added. */
  resources: Resources;
  earlier: EarlierInjection | undefined;
  warn(message: string): void;
}

export const PROXY_UID = 1337;
export const PORTS = { outbound: 15001, inbound: 15006, admin: 15020 };

/** Where deploy/Dockerfile puts things. */
export const IMAGE = { command: ['node', '/opt/lanemesh/bin/lanemesh.js'], agents: '/opt/lanemesh/agents' };
