// What the console's API answers. The page imports these types, and nothing else from the server.
import type { Lane } from '../../core/lanes/resources.js';
import type { Finding, GroupView } from '../release/reports.js';

export type * from '../release/reports.js';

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
  /** False until every document of the store has been read once. */
  loaded: boolean;
  storeConnected: boolean;
  /** The documents that cannot be read now. `groups` then shows their last readable versions. */
  unreadable: { document: string; problem: string }[];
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
