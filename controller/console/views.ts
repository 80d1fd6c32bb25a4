// What the console's API answers. The page and the command line import these types, and nothing else from the server.
import type { Lane } from '../../core/lanes/resources.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';

export interface Finding {
  check:
    | 'store'
    | 'context-lost'
    | 'tag-without-lane'
    | 'lane-without-instances'
    | 'lane-without-group'
    | 'no-base'
    | 'stale'
    | 'unreachable';
  namespace: string;
  problem: string;
  remedy: string;
}

export interface RolloutView extends Pick<RolloutState, 'step' | 'watchedMs' | 'message' | 'regressions'> {
  /** `Pending` until an engine has started it. */
  phase: RolloutState['phase'] | 'Pending';
  holding: boolean;
  actions: string[];
}

export interface LaneView {
  name: string;
  tag: string;
  /** As written. */
  spec: Lane['spec'];
  /** These two are what routing uses, which a rollout decides. */
  enabled: boolean;
  ratio: number;
  instances: number;
  rollout?: RolloutView;
}

export interface InstanceView {
  address: string;
  /** `base` for none. */
  tag: string;
  healthy: boolean;
  sidecar: boolean;
}

export interface GroupView {
  namespace: string;
  name: string;
  services: { name: string; instances: InstanceView[] }[];
  lanes: LaneView[];
}

/** Requests a second, the share that failed from 0 to 1, and seconds. */
export interface Rates {
  qps: number;
  errorShare: number;
  p95?: number;
}

/** Where requests went lately. `lane` and the tags say `base` for none; a `tag` of `none` means that nobody served. */
export interface Traffic {
  /** The group's services, callers before those that they call. */
  order: string[];
  nodes: (Rates & { lane: string; service: string; tag: string })[];
  /** Without `from`, the requests came from outside the group. */
  edges: (Rates & { lane: string; from?: { service: string; tag: string }; service: string; tag: string })[];
  /** The requests that entered the group, by lane. */
  lanes: (Rates & { lane: string })[];
}

export interface DemoControls {
  traffic: boolean;
  failing: boolean;
}

export interface Overview {
  /** False until the store has been read once. */
  loaded: boolean;
  storeConnected: boolean;
  groups: (GroupView & { traffic: Traffic })[];
  findings: Finding[];
  gateways: number;
  jaegerUrl?: string;
  demo?: DemoControls;
}

/** Each list has a value for each of `times`, and null where there is nothing to show. */
export interface Chart {
  from: number;
  to: number;
  times: number[];
  lanes: ({ lane: string } & Record<'qps' | 'errorQps' | 'p50' | 'p95' | 'p99', (number | null)[]>)[];
}

/** A lane that is being written, in both of its forms. */
export interface Draft {
  yaml: string;
  /** Absent when there are problems. */
  lane?: Lane;
  problems: string[];
}

export interface SampleRequest {
  url: string;
  /** Each is `NAME: VALUE`. */
  headers: string[];
  namespace: string;
  /** The service that the request enters at, when the URL does not tell. */
  service?: string;
  /** Without either, it enters at the first service of this lane group, or of the namespace's only one. */
  group?: string;
}

export interface Explanation {
  namespace: string;
  service: string;
  /** How the request reaches the service, in a sentence. */
  entry: string;
  /** Every lane that reaches the service. */
  lanes: { name: string; taken: 'yes' | 'no' | 'by chance'; reason: string }[];
  /** One for each lane that the request may get. There are several when a ratio draws at random. */
  outcomes: {
    /** The lane's name, or `base`. */
    lane: string;
    percent: number;
    hops: { service: string; tag?: string; instances: string[]; fellBack: boolean; failure?: string }[];
  }[];
}
