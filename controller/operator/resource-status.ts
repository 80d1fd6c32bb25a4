import { checkResources } from '../../core/lanes/check-resources.js';
import { ruleOf } from '../../core/lanes/describe-rule.js';
import { tagOf } from '../../core/lanes/lane-rule.js';
import { didYouMean } from '../../core/schema/likely-word.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import type { Lane, LaneGroup, Resource } from '../../core/lanes/resources.js';
import { describeRollout, laneInForce, stateOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import type { ClusterService, Instance } from '../../core/store/store.js';
import { describeProblem } from './custom-resources.js';
import type { Reading } from './custom-resources.js';
import { keyOf } from './merge-resources.js';
import { rollbackField } from './kept-rollback.js';
import type { KeptRollback } from './kept-rollback.js';

export interface Surroundings {
  /** What the store holds, or would if it could be reached. */
  resources: readonly Resource[];
  services: readonly ClusterService[];
  instancesOf(namespace: string, service: string): readonly Instance[];
  rollouts?: readonly RolloutState[];
  /** Why the store could not be brought up to date. */
  storeError?: string;
}

export interface Trouble {
  reason: string;
  message: string;
}

export interface Diagnosis {
  /** Status fields, for the columns of `kubectl get`. */
  fields: Record<string, string | number | boolean | KeptRollback | null>;
  /** Why the store does not have this version. */
  unpublished?: Trouble;
  /** Why it does not do what it says, though it is published. */
  trouble?: Trouble;
}

/** The tag of each instance of a service that can take requests, by its address. */
function tagsByInstance(namespace: string, name: string, around: Surroundings): Map<string, string> {
  const named = (other: string | undefined) => other?.toLowerCase() === name.toLowerCase();
  const endpoints = around.services
    .filter((service) => service.namespace === namespace)
    .flatMap((service) => service.endpoints.filter((endpoint) => named(service.name) || named(endpoint.service)));
  const names = new Set([name, ...endpoints.flatMap(({ service }) => service ?? [])]);
  const registered = [...names].flatMap((each) => around.instancesOf(namespace, each));
  const hosts = new Set(registered.map(({ host }) => host));
  return new Map([
    ...registered.filter(({ healthy }) => healthy).map(({ host, port, tag }) => [`${host} ${port}`, tag] as const),
    ...endpoints.filter(({ host, ready }) => ready && !hosts.has(host)).map(({ host, tag }) => [host, tag] as const),
  ]);
}

function tagsInGroup({ metadata, spec }: LaneGroup, around: Surroundings): string[] {
  const instances = spec.services.flatMap((service) => [...tagsByInstance(metadata.namespace, service, around)]);
  return [...new Map(instances).values()];
}

function diagnoseLane(lane: Lane, reading: Reading, around: Surroundings): Diagnosis {
  const tag = tagOf(lane);
  const local = around.resources.filter(({ metadata }) => metadata.namespace === lane.metadata.namespace);
  const group = local
    .filter((each) => each.kind === 'LaneGroup')
    .find((each) => each.metadata.name === lane.spec.group);
  const tags = group ? tagsInGroup(group, around) : [];
  const instances = tags.filter((each) => each === tag).length;
  const state = stateOf(lane, around.rollouts ?? []);
  const inForce = laneInForce(lane, state);
  const rollout = {
    rollout: describeRollout(lane.spec, state),
    rolloutMessage: state?.message ?? '',
    ...rollbackField(reading, state),
  };
  const fields = { tag, enabled: inForce.spec.enabled, rule: ruleOf(inForce), instances, ...rollout };
  if (state?.phase === 'RolledBack') return { fields, trouble: { reason: 'RolledBack', message: state.message } };

  const [problem] = checkResources([lane], local);
  if (problem) return { fields, trouble: { reason: problem.reason, message: problem.message } };
  if (instances > 0 || !lane.spec.enabled) return { fields };
  const effect = lane.spec.fallback === 'none' ? 'get 503' : 'go to base';
  const hint = didYouMean(tag, tags.filter(Boolean));
  const message = `no ready instance in group ${lane.spec.group} has the tag "${tag}", so its requests ${effect}${hint}`;
  return { fields, trouble: { reason: 'NoInstances', message } };
}

function diagnoseGroup(group: LaneGroup, around: Surroundings): Diagnosis {
  const { namespace, name } = group.metadata;
  const lanes = around.resources.filter(
    (each) => each.kind === 'Lane' && each.metadata.namespace === namespace && each.spec.group === name,
  );
  const { services } = group.spec;
  const fields = { services: services.join(), lanes: lanes.length, instances: tagsInGroup(group, around).length };
  const baseless = services.filter((service) => ![...tagsByInstance(namespace, service, around).values()].includes(''));
  if (baseless.length === 0) return { fields };
  return { fields, trouble: { reason: 'NoBase', message: `no ready base instance of ${baseless.join(', ')}` } };
}

/** What a resource's status should say. */
export function diagnose(reading: Reading, around: Surroundings): Diagnosis {
  const { object, resource, problems } = reading;
  const stored = around.resources.find((each) => resourceKey(each) === keyOf(object));
  if (!resource) {
    const kept = stored?.metadata.managedBy ? '; the last valid version stays in force' : '';
    return { fields: {}, unpublished: { reason: 'Invalid', message: problems.map(describeProblem).join('; ') + kept } };
  }

  let diagnosis: Diagnosis = { fields: {} };
  if (resource.kind === 'Lane') diagnosis = diagnoseLane(resource, reading, around);
  if (resource.kind === 'LaneGroup') diagnosis = diagnoseGroup(resource, around);
  if (around.storeError !== undefined) {
    diagnosis.unpublished = { reason: 'StoreUnavailable', message: around.storeError };
  } else if (stored && !stored.metadata.managedBy) {
    const message = `the store has a ${resource.kind} of this name from "lanemesh apply"; "lanemesh delete" removes it`;
    diagnosis.unpublished = { reason: 'NameTaken', message };
  }
  return diagnosis;
}
