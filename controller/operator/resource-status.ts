import { checkResources } from '../../core/lanes/check-resources.js';
import { ruleOf } from '../../core/lanes/describe-rule.js';
import { tagOf } from '../../core/lanes/lane-rule.js';
import { describeSwitch, switchedOff, switchedOffAt } from '../../core/lanes/lane-switch.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import type { Lane, LaneGroup, Resource } from '../../core/lanes/resources.js';
import { describeRollout, laneInForce, stateOf } from '../../core/lanes/rollout-state.js';
import { laneHealth, missingBase } from '../release/status.js';
import type { StoreMirror } from '../release/store-mirror.js';
import { describeProblem } from './custom-resources.js';
import type { CheckedResource } from './custom-resources.js';
import { keptSwitch, keyOf } from './merge-resources.js';
import { rollbackField } from './kept-rollback.js';
import type { KeptRollback } from './kept-rollback.js';

export interface Trouble {
  reason: string;
  message: string;
}

export interface ResourceStatus {
  /** Status fields, for the columns of `kubectl get`. */
  fields: Record<string, string | number | boolean | KeptRollback | null>;
  /** Why the store does not have this version. */
  unpublished?: Trouble;
  /** Why it does not do what it says, though it is published. */
  trouble?: Trouble;
  /** Why some proxy may not route by this version yet. */
  notInForce?: Trouble | undefined;
}

function laneStatus(lane: Lane, checked: CheckedResource, mirror: StoreMirror): ResourceStatus {
  const tag = tagOf(lane);
  const state = stateOf(lane, mirror.rollouts);
  const offSince = switchedOffAt(mirror.lanes.find((stored) => resourceKey(stored) === resourceKey(lane)));
  const inForce = laneInForce(offSince === undefined ? lane : switchedOff(lane, offSince), state);
  const { instances, problem } = laneHealth(inForce, mirror);
  const fields = {
    tag,
    enabled: inForce.spec.enabled,
    rule: ruleOf(inForce),
    instances,
    rollout: describeRollout(lane.spec, state),
    rolloutMessage: state?.message ?? '',
    ...rollbackField(checked, state),
    // Null removes the field.
    ...((offSince ?? keptSwitch(checked.object)) !== undefined && { switchedOffAt: offSince ?? null }),
  };
  if (offSince !== undefined) {
    const message = `lane ${lane.metadata.name} ${describeSwitch(lane, offSince)}`;
    return { fields, trouble: { reason: 'SwitchedOff', message } };
  }
  if (state?.phase === 'RolledBack') return { fields, trouble: { reason: 'RolledBack', message: state.message } };

  const local = mirror.resources.filter(({ metadata }) => metadata.namespace === lane.metadata.namespace);
  const [conflict] = checkResources([lane], local);
  if (conflict) return { fields, trouble: { reason: conflict.reason, message: conflict.message } };
  if (problem === undefined) return { fields };
  return { fields, trouble: { reason: 'NoInstances', message: `lane ${lane.metadata.name} ${problem}` } };
}

function groupStatus(group: LaneGroup, mirror: StoreMirror): ResourceStatus {
  const { services } = group.spec;
  const fields = {
    services: services.join(),
    lanes: mirror.lanesOf(group).length,
    instances: mirror.instancesIn(group).filter(({ idle }) => !idle).length,
  };
  const baseless = services.flatMap((service) => {
    const missing = missingBase(mirror, group.metadata.namespace, service);
    if (!missing) return [];
    return missing.why ? `${service} (${missing.why})` : service;
  });
  if (baseless.length === 0) return { fields };
  return { fields, trouble: { reason: 'NoBase', message: `no ready base instance of ${baseless.join(', ')}` } };
}

function validStatus(resource: Resource, checked: CheckedResource, mirror: StoreMirror): ResourceStatus {
  // Fields that are left out keep their last values, and one of them may be the only record of a rollback.
  if (mirror.problem) return { fields: {}, trouble: { reason: 'StoreUnreadable', message: mirror.problem } };
  if (resource.kind === 'Lane') return laneStatus(resource, checked, mirror);
  if (resource.kind === 'LaneGroup') return groupStatus(resource, mirror);
  return { fields: {} };
}

/**
 * What a resource's status should say. `mirror` has what the store holds or, with a `storeError`, what it would hold if
 * it could be brought up to date.
 */
export function statusOf(checked: CheckedResource, mirror: StoreMirror, storeError?: string): ResourceStatus {
  const { object, resource, problems } = checked;
  const stored = mirror.resources.find((each) => resourceKey(each) === keyOf(object));
  if (!resource) {
    const kept = stored?.metadata.managedBy ? '; the last valid version stays in force' : '';
    return { fields: {}, unpublished: { reason: 'Invalid', message: problems.map(describeProblem).join('; ') + kept } };
  }

  const status = validStatus(resource, checked, mirror);
  if (storeError !== undefined) {
    status.unpublished = { reason: 'StoreUnavailable', message: storeError };
  } else if (stored && !stored.metadata.managedBy) {
    const message = `the store has a ${resource.kind} of this name from "lanemesh apply"; "lanemesh delete" removes it`;
    status.unpublished = { reason: 'NameTaken', message };
  }
  return status;
}
