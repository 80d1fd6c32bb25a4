import { tagOf } from '../../../core/lanes/lane-rule.js';
import type { Lane } from '../../../core/lanes/resources.js';
import type { Regression, RolloutState } from '../../../core/lanes/rollout-state.js';
import { describeRegression } from './compare.js';

// Every change of a rollout's step or phase, whether the engine makes it or a person. `lane` has a `spec.rollout`.

const MAX_REGRESSIONS = 10;

export function atStep(lane: Lane, step: number, now: number, baseline?: RolloutState['baseline']): RolloutState {
  const { steps, revision = '' } = lane.spec.rollout!;
  return {
    namespace: lane.metadata.namespace,
    lane: lane.metadata.name,
    tag: tagOf(lane),
    revision,
    phase: 'Progressing',
    step,
    stepStartedAt: now,
    watchedMs: 0,
    message: 'Waiting for the first metrics',
    ...(steps[step]?.ratio === 100 && baseline && { baseline }),
    updatedAt: now,
  };
}

/** `state` in another phase, without what belonged to the last one. */
export function inPhase(state: RolloutState, phase: RolloutState['phase'], message: string, now: number): RolloutState {
  const { passed, holding, regressions, reporter, baseline, ...kept } = state;
  return { ...kept, ...(phase !== 'RolledBack' && baseline && { baseline }), phase, message, updatedAt: now };
}

export function advanced(lane: Lane, state: RolloutState, now: number, baseline = state.baseline): RolloutState {
  const { steps } = lane.spec.rollout!;
  const { step, retried } = state;
  if (step + 1 < steps.length) return { ...atStep(lane, step + 1, now, baseline), ...(retried && { retried }) };
  const last = { ...state, step: steps.length - 1, baseline };
  return inPhase(last, 'Complete', 'Every step is done', now);
}

export function rolledBack(state: RolloutState, regressions: Regression[], now: number): RolloutState {
  const others = regressions.slice(1, MAX_REGRESSIONS).map(({ service }) => service);
  const also = others.length > 0 ? `; it showed at ${others.join(', ')} too` : '';
  const message = `In the lane, ${describeRegression(regressions[0]!)}${also}`;
  return { ...inPhase(state, 'RolledBack', message, now), regressions: regressions.slice(0, MAX_REGRESSIONS) };
}

/** `states` with `state` in the place of whatever its lane had. */
export function withState(states: readonly RolloutState[], state: RolloutState): RolloutState[] {
  return [...states.filter(({ namespace, lane }) => namespace !== state.namespace || lane !== state.lane), state];
}
