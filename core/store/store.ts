import type { Resource } from '../lanes/resources.js';
import type { RolloutState } from '../lanes/rollout-state.js';
import type { EarlierVersion } from './undo.js';

/** What tells apart the programs that share a name from a general label, such as `app.kubernetes.io/name`. */
export interface Program {
  component?: string;
  /** The Helm release. */
  release?: string;
}

/** What callers must know of a pod. Its sidecar registers it, and the controller publishes it for pods with none too. */
export interface PodFacts {
  /** The pod's name. */
  pod?: string;
  node?: string;
  /** Its addresses in the other IP family. */
  otherHosts?: string[];
  /** It has an identity of its own, as a StatefulSet's pod has, so no other pod answers for it. */
  stateful?: boolean;
  /** Absent when the service was named outright. */
  program?: Program;
  /** Paths that ask about this one process, besides the usual ones. A final `*` makes a prefix. */
  instancePaths?: string[];
}

/** One running copy of a service. */
export interface Instance {
  namespace: string;
  service: string;
  host: string;
  port: number;
  /** Empty for base. */
  tag: string;
  /** Relative share of requests; 0 takes none. */
  weight: number;
  /** An unhealthy instance takes no requests, but its address still names its service. */
  healthy: boolean;
  /** Present when a Lanemesh sidecar answers at this address; absent when the application registered itself. */
  sidecar?: PodFacts & {
    /** Random, and kept across restarts. Callers quote it to show that they read the store. */
    id: string;
    /** `HOST:PORT` of the admin listener. */
    admin?: string;
    /** The service that the sidecar registered. It differs from `service` on an application's own registration. */
    service?: string;
    /** `HOST:PORT` of the application, where that differs from the instance's. Callers may know it by either. */
    app?: string;
    /** Under capture, the application's other ports that carry HTTP. */
    otherPorts?: number[];
    /** The tag that the sidecar takes itself to have, when its application has registered another. Never stored. */
    ownTag?: string;
  };
  /** What two places say of its tag, when they differ. */
  tagConflict?: string;
  /** It is unhealthy only in that its sidecar has not registered it yet, or no longer does. */
  reserved?: true;
  /** Never stored. The mesh view sets it to the registered name, when `service` is that of one program under it. */
  sharedName?: string;
  /**
   * Set when `service` is a name that the application registered for itself, such as `sc-A`. If a sidecar is at the same
   * address, the instance is also listed under the sidecar's service, and the address belongs to that one.
   */
  application?: true;
  /** The weight rises to its full value over `seconds`, starting at `since` (Unix milliseconds). */
  warmup?: { since: number; seconds: number };
}

/** A pod behind a Kubernetes Service. */
export interface ClusterEndpoint extends PodFacts {
  host: string;
  /** The target port, by the name of the Service's port. */
  ports: Record<string, number>;
  ready: boolean;
  tag: string;
  /** The pod's own service name, which a LaneGroup may list in place of the Service's. */
  service?: string;
  /** What two places say of its tag, when they differ. */
  tagConflict?: string;
  /** It is terminating, but still passes its probes. */
  draining?: boolean;
  /** Some Service gives out its address whether it is ready or not. */
  publishedUnready?: boolean;
  /** Its own name in DNS, under the Service's. */
  hostname?: string;
  /** The nodes and zones whose callers should prefer it. */
  forNodes?: string[];
  forZones?: string[];
}

/** A Kubernetes Service, as the controller publishes it. */
export interface ClusterService {
  namespace: string;
  name: string;
  clusterIPs: string[];
  /** Those that carry HTTP or gRPC. */
  ports: { name: string; port: number }[];
  otherPorts?: number[];
  endpoints: ClusterEndpoint[];
  /** `publishNotReadyAddresses`. */
  publishesUnready?: boolean;
  /** With `sessionAffinity: ClientIP`, how long an idle client keeps its pod. */
  affinitySeconds?: number;
  /** `internalTrafficPolicy: Local`. */
  nodeLocal?: boolean;
  /** The nodes of each zone, when endpoints have `forZones`. */
  zones?: Record<string, string[]>;
  /** For a Service that leads to Lanemesh's gateway: each `HOST:PORT` at which it does. Such a Service is not routed. */
  gatewayAddresses?: string[];
}

/** What a store keeps besides instances. Each is one document that carries a format version and changes as a whole. */
export interface Documents {
  resources: Resource[];
  services: ClusterService[];
  rollouts: RolloutState[];
}
export type DocumentName = keyof Documents;

export interface StoreListener {
  /** All instances of one service, whenever they change. An empty list means that the last one left. */
  instances(namespace: string, service: string, instances: Instance[]): void;
  /** A whole document, whenever it changes. One that was never written is an empty list. */
  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void;
  /**
   * Called in place of `document` for one that the store has but that cannot be read: it is damaged, or in a newer
   * format. `problem` is a sentence that names the document. A later call of `document` means that it is readable again.
   */
  unreadable?(name: DocumentName, problem: string): void;
  /** Called before `document`. `versions` gives what the document was before each of its recent changes, latest first. */
  earlier?<Name extends DocumentName>(name: Name, versions: () => EarlierVersion<Documents[Name]>[]): void;
}

export interface Registration {
  deregister(): Promise<void>;
}

/** Where instances and lanes are kept. Opening one does no I/O, so a process can start while its store is away. */
export interface Store {
  /** False while the back end cannot be reached. */
  readonly connected: boolean;

  /** For a back end that forgets instances when it restarts: how long they may take to register again. */
  readonly settleMs?: number;

  /** How far apart two watchers may hear of one change of a document. */
  readonly spreadMs: number;

  /**
   * Reports everything in the store, then every change, until `close`. Resolves once all of it has been
   * delivered once, however long that takes. While the store is away it reports nothing, so the listener keeps what it
   * knew.
   */
  watch(listener: StoreListener): Promise<void>;

  /**
   * Keeps an instance registered until it is deregistered or this process dies. Resolves after the first attempt even
   * if the store is away, and registers when the store returns.
   */
  register(instance: Instance): Promise<Registration>;

  /**
   * Where applications register themselves too: lists the instance as unhealthy whenever it is not registered, so that
   * what its application registers is never taken for base.
   */
  reserve?(instance: Instance): Promise<Registration>;

  /** Like `register`, but under `name` and among the applications' own registrations, where Spring clients look. */
  registerAs?(name: string, instance: Instance): Promise<Registration>;

  /** `instances`, `read` and `update` reject with a UserError when the store is away. */
  instances(): Promise<Instance[]>;
  read<Name extends DocumentName>(name: Name): Promise<Documents[Name]>;

  /**
   * Replaces a document with what `change` makes of it. `change` runs again if another writer came first, and nothing
   * is written if it throws. Once this resolves, `read` gives the new content.
   */
  update<Name extends DocumentName>(name: Name, change: (items: Documents[Name]) => Documents[Name]): Promise<void>;

  /** Deregisters this process's instances and stops watching. */
  close(): Promise<void>;
}
