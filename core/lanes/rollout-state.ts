import { hash } from '../hash.js';
import { tagOf } from './lane-rule.js';
import type { Lane, Resource } from './resources.js';

/** What is counted of some requests. */
export interface Counts {
  requests: number;
  errors: number;
  /** Their durations, added up. */
  seconds: number;
  /** Their squared durations, added up, with each duration taken at the top of its histogram bucket. */
  squares: number;
}

/** How a lane compared with base at one service. */
export interface Regression {
  service: string;
  measure: 'errors' | 'latency';
  /** The share of errors from 0 to 1, or the mean latency in seconds. */
  lane: number;
  base: number;
  laneRequests: number;
  baseRequests: number;
}

/** How far one lane's rollout has come. It is kept apart from the Lane, so that nothing ever writes to a spec. */
export interface RolloutState {
  namespace: string;
  lane: string;
  /** The state holds only while the lane has this tag and this `rollout.revision`. */
  tag: string;
  revision: string;
  phase: 'Progressing' | 'Paused' | 'Complete' | 'RolledBack';
  /** From 0. */
  step: number;
  /** When the step began, in Unix milliseconds. With `step`, it names the stretch of time that a verdict is about. */
  stepStartedAt: number;
  /** For how long the step has been watched with all its metrics at hand. */
  watchedMs: number;
  /** Set while the rollout waits at a step that has passed and has `pause`. */
  passed?: true;
  /** Set while metrics that the verdict needs cannot be had. */
  holding?: true;
  /** Set once a person has retried. It tells the controller that the rollback was ended, and not lost by the store. */
  retried?: true;
  message: string;
  /** Why it was rolled back, with the likely cause first. */
  regressions?: Regression[];
  /** Base's metrics from before a step of 100, during which base has no requests of its own. */
  baseline?: Record<string, Counts>;
  updatedAt: number;
  /** The engine that reports progress. */
  reporter?: string;
}

export function isStateOf(lane: Lane, state: RolloutState): boolean {
  const { metadata, spec } = lane;
  return (
    state.namespace === metadata.namespace &&
    state.lane === metadata.name &&
    spec.rollout !== undefined &&
    state.tag === tagOf(lane) &&
    state.revision === (spec.rollout.revision ?? '')
  );
}

export function stateOf(lane: Lane, states: readonly RolloutState[]): RolloutState | undefined {
  return lane.spec.rollout && states.find((state) => isStateOf(lane, state));
}

/** The lane as it routes: at its step's ratio, or off after a rollback. Until its rollout starts, it is as written. */
export function laneInForce(lane: Lane, state: RolloutState | undefined): Lane {
  const steps = lane.spec.rollout?.steps;
  if (!steps || !state) return lane;
  const change =
    state.phase === 'RolledBack' ? { enabled: false, ratio: 0 } : { ratio: (steps[state.step] ?? steps.at(-1))?.ratio };
  return { ...lane, spec: { ...lane.spec, ...change } };
}

/** For a table: `Progressing 2/4`, or nothing for a lane without a rollout. */
export function describeRollout(
  { rollout }: Lane['spec'],
  state: { phase: string; step: number; holding?: boolean } = { phase: 'Pending', step: 0 },
): string {
  if (!rollout) return '';
  const { length } = rollout.steps;
  return `${state.holding ? 'Holding' : state.phase} ${Math.min(state.step + 1, length)}/${length}`;
}

export function resourcesInForce(resources: readonly Resource[], states: readonly RolloutState[]): readonly Resource[] {
  if (states.length === 0) return resources;
  return resources.map((one) => (one.kind === 'Lane' ? laneInForce(one, stateOf(one, states)) : one));
}

/** A hash of the resources, which proxies report so that a stale one can be found. */
export function revisionOf(resources: readonly Resource[]): number {
  return hash(JSON.stringify(resources));
}
