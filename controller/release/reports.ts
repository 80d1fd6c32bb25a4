// What status, the doctor and explain answer. The console's page imports this too, so it holds only types.
import type { Lane } from '../../core/lanes/resources.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';

export interface Finding {
  check:
    | 'store'
    | 'context-lost'
    | 'stale-lane'
    | 'direct-calls'
    | 'outside-lanes'
    | 'shared-name'
    | 'tag-conflict'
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
  /** How many serve it. */
  instances: number;
  /** Why none does, when the lane is enabled. */
  problem?: string;
  /** Since when it is switched off, and the way back on. It follows the words "lane NAME". */
  switchedOff?: string;
  rollout?: RolloutView;
}

export interface InstanceView {
  address: string;
  /** `base` for none. */
  tag: string;
  healthy: boolean;
  sidecar: boolean;
  /** Why routing sends it no requests. Absent when it serves. */
  idle?: 'unhealthy' | 'zero-weight' | 'unselected';
}

export interface GroupView {
  namespace: string;
  name: string;
  services: { name: string; instances: InstanceView[] }[];
  lanes: LaneView[];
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
  /** The tagged instances of those services that take work whatever its lane, each in a sentence. */
  outsideLanes?: string[];
}
