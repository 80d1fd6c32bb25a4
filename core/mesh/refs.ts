// What a name or an address stands for, apart from which instances are behind it now.
import { serviceKey } from '../lanes/tag.js';
import type { ClusterService, Instance, Program } from '../store/store.js';
import type { ClusterPort } from './cluster-services.js';

/** A service whose instances are those registered under its name. */
export interface RegisteredService {
  key: string;
  namespace: string;
  name: string;
  /** Only the instances that have this port, on it. Without it, each on the port that it registered. */
  port?: number;
  /** Services that select one of its pods, and so show the pods of the same program that have no sidecar. */
  beside?: { ports: readonly ClusterPort[]; tag: string };
  /** The Services that select the pod, when they divide its name. Pods that they keep apart from it are left out. */
  selectedBy?: readonly ClusterService[];
}

/** Equal keys mean the same service. */
export type ServiceRef = RegisteredService | ClusterPort;

/** One instance, which a caller has named by an address or by its own name in DNS. */
export interface InstanceRef {
  /** On the port that was named. */
  instance: Instance;
  /** The instances that may stand in for it. */
  peers: RegisteredService;
  /**
   * - `gone`: it has left, so a call goes to a peer.
   * - `ready`: a call goes to a peer while it is not ready.
   * - `always`: it takes its calls, ready or not.
   * - `stateful`: the same, and no peer stands in for it when it fails.
   */
  takesCalls: 'gone' | 'ready' | 'always' | 'stateful';
  instancePaths: readonly string[] | undefined;
}

/** An instance as its own sidecar knows it, whether or not it is registered. */
export interface OwnInstance {
  namespace: string;
  service: string;
  tag: string;
  program?: Program | undefined;
}

export function registeredService(namespace: string, name: string): RegisteredService {
  return { key: serviceKey(namespace, name), namespace, name };
}
