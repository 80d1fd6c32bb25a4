import type { Lane } from '../../../core/lanes/resources.js';
import { stateOf } from '../../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../../core/lanes/rollout-state.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';
import { advanced, atStep, inPhase, withState } from './transitions.js';

export const rolloutActions = ['pause', 'resume', 'promote', 'abort', 'retry'] as const;
export type RolloutAction = (typeof rolloutActions)[number];

const allowed: Record<RolloutState['phase'], RolloutAction[]> = {
  Progressing: ['pause', 'promote', 'abort'],
  Paused: ['resume', 'promote', 'abort'],
  Complete: ['abort', 'retry'],
  RolledBack: ['retry'],
};

export const actionsIn = (phase: RolloutState['phase']): RolloutAction[] => allowed[phase];

function steered(lane: Lane, state: RolloutState, action: RolloutAction, now: number): RolloutState {
  switch (action) {
    case 'pause':
      return inPhase(state, 'Paused', 'Paused by a person', now);
    case 'resume':
      return state.passed ? advanced(lane, state, now) : inPhase(state, 'Progressing', 'Resumed', now);
    case 'promote':
      return advanced(lane, state, now);
    case 'abort':
      return inPhase(state, 'RolledBack', 'Aborted by a person', now);
    case 'retry':
      return { ...atStep(lane, 0, now), retried: true };
  }
}

/** Does what a person asks of a lane's rollout. `seenStep` is the step that they were looking at, if that is known. */
export async function steer(store: Store, lane: Lane, action: RolloutAction, seenStep?: number): Promise<RolloutState> {
  const { name } = lane.metadata;
  if (!lane.spec.rollout) throw new UserError(`lane ${name} has no spec.rollout`);
  let result: RolloutState | undefined;
  await store.update('rollouts', (states) => {
    const state = stateOf(lane, states);
    if (!state) {
      throw new UserError(
        `the rollout of lane ${name} has not started: it needs "lanemesh controller" or "lanemesh console" running`,
      );
    }
    if (!allowed[state.phase].includes(action)) {
      throw new UserError(
        `cannot ${action} the rollout of lane ${name}, which is ${state.phase}; you can ${allowed[state.phase].join(' or ')} it`,
      );
    }
    if (action === 'promote' && state.step !== (seenStep ?? state.step)) {
      throw new UserError(`the rollout of lane ${name} has moved to step ${state.step + 1} meanwhile`);
    }
    result = steered(lane, state, action, Date.now());
    return withState(states, result);
  });
  return result!;
}
