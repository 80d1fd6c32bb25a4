import { z } from 'zod';
import { isStateOf, stateOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import type { CheckedResource } from './custom-resources.js';
import { atStep, inPhase, withState } from '../release/rollouts/transitions.js';

// A store that loses its data would turn a rolled-back lane on again, so the Lane's status keeps the rollback too.

const keptRollback = z.object({ tag: z.string(), revision: z.string(), step: z.int().min(0), message: z.string() });
export type KeptRollback = z.infer<typeof keptRollback>;

/** The status field. Null removes one that no longer holds. */
export function rollbackField(
  { object }: CheckedResource,
  state: RolloutState | undefined,
): { rollback?: KeptRollback | null } {
  if (state?.phase === 'RolledBack') return { rollback: keptRollback.parse(state) };
  return object.status?.rollback === undefined ? {} : { rollback: null };
}

/** `states` with each rollback that a status has and they have lost; `states` itself when there is none. */
export function withKeptRollbacks(
  states: RolloutState[],
  checkedResources: readonly CheckedResource[],
  now: number,
): RolloutState[] {
  return checkedResources.reduce((all, { object, resource: lane }) => {
    if (lane?.kind !== 'Lane' || !lane.spec.rollout) return all;
    const kept = keptRollback.safeParse(object.status?.rollback).data;
    if (!kept) return all;
    const restored = { ...inPhase(atStep(lane, 0, now), 'RolledBack', kept.message, now), ...kept };
    // An engine may already have started the lost rollout afresh. Only a person's retry ends a rollback.
    const current = stateOf(lane, all);
    if (!isStateOf(lane, restored) || current?.phase === 'RolledBack' || current?.retried) return all;
    return withState(all, restored);
  }, states);
}
