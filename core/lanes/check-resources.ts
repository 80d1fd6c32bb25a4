import { ratioExcesses } from './check-ratios.js';
import type { FieldProblem } from '../schema/field-problem.js';
import { didYouMean } from '../schema/likely-word.js';
import { resourceKey, resourceLabel } from './resource-key.js';
import type { Lane, LaneGroup, Resource } from './resources.js';

/** A mistake that shows only beside other resources. `path` is in `resource`, which is one of those being checked. */
export interface ResourceProblem extends FieldProblem {
  resource: Resource;
  /** In Kubernetes a lane may be created before its group, so a webhook may let `MissingGroup` pass. */
  reason: 'Duplicate' | 'MissingGroup' | 'RatiosOver100';
}

/** `existing` with each of `incoming` added, or put in the place of its older version. */
export function withResources(existing: readonly Resource[], incoming: readonly Resource[]): Resource[] {
  return [...new Map([...existing, ...incoming].map((resource) => [resourceKey(resource), resource])).values()];
}

function duplicates(incoming: readonly Resource[]): ResourceProblem[] {
  const counts = new Map<string, number>();
  for (const key of incoming.map(resourceKey)) counts.set(key, (counts.get(key) ?? 0) + 1);
  return incoming
    .filter((resource) => counts.get(resourceKey(resource))! > 1)
    .map((resource) => ({
      resource,
      reason: 'Duplicate',
      path: ['metadata', 'name'],
      message: `${resourceLabel(resource)} is defined more than once in namespace ${resource.metadata.namespace}`,
    }));
}

function missingGroups(lanes: Lane[], groups: LaneGroup[]): ResourceProblem[] {
  const names = groups.map((group) => group.metadata.name);
  return lanes
    .filter((lane) => !names.includes(lane.spec.group))
    .map((lane) => {
      const { group } = lane.spec;
      const message = `there is no LaneGroup "${group}" in namespace ${lane.metadata.namespace}`;
      return {
        resource: lane,
        reason: 'MissingGroup',
        path: ['spec', 'group'],
        message: message + didYouMean(group, names),
      };
    });
}

/** The sets of groups whose lanes draw from the same requests: those that share a service, and each group alone. */
function competingGroups(lanes: Lane[], groups: LaneGroup[]): { names: string[]; service?: string }[] {
  const byService = new Map<string, string[]>();
  for (const { metadata, spec } of groups) {
    for (const service of new Set(spec.services.map((name) => name.toLowerCase()))) {
      byService.set(service, [...(byService.get(service) ?? []), metadata.name]);
    }
  }
  const sets = new Map(lanes.map(({ spec }) => [spec.group, { names: [spec.group] }]));
  for (const [service, names] of byService) {
    const shared = { names, service };
    if (!sets.has(names.join())) sets.set(names.join(), shared);
  }
  return [...sets.values()];
}

function ratiosOver100(lanes: Lane[], groups: LaneGroup[], incoming: ReadonlySet<Resource>): ResourceProblem[] {
  const problems: ResourceProblem[] = [];
  const told = new Set<string>();
  for (const { names, service } of competingGroups(lanes, groups)) {
    for (const { route, total, shares } of ratioExcesses(lanes.filter((lane) => names.includes(lane.spec.group)))) {
      const sum = shares.map(({ lane, ratio }) => `${lane.metadata.name} ${ratio}`).join(' + ');
      const where = `${route && ` on ${route}`}${service === undefined ? '' : ` for service ${service}`}`;
      const message = `the ratios${where} add up to ${total} (${sum}); the most is 100`;

      // The blame goes to the last lane that is changing or, if none is, to a group that brings the lanes together.
      const share = shares.findLast(({ lane }) => incoming.has(lane));
      const joins = (group: LaneGroup) => shares.some(({ lane }) => lane.spec.group === group.metadata.name);
      const resource = share?.lane ?? groups.findLast((group) => incoming.has(group) && joins(group));
      if (!resource || told.has(sum)) continue;
      told.add(sum);
      problems.push({ resource, reason: 'RatiosOver100', path: share?.path ?? ['spec', 'services'], message });
    }
  }
  return problems;
}

/**
 * What would be wrong once `incoming` is applied over `existing`. Mistakes in which `incoming` has no part are left
 * out, so one bad lane never blocks a change to another.
 */
export function checkResources(incoming: readonly Resource[], existing: readonly Resource[] = []): ResourceProblem[] {
  const all = withResources(existing, incoming);
  const changing = new Set(incoming);
  const problems = duplicates(incoming);
  for (const namespace of new Set(incoming.map(({ metadata }) => metadata.namespace))) {
    const local = all.filter(({ metadata }) => metadata.namespace === namespace);
    const lanes = local.filter((resource) => resource.kind === 'Lane');
    const groups = local.filter((resource) => resource.kind === 'LaneGroup');
    const changingLanes = lanes.filter((lane) => changing.has(lane));
    problems.push(...missingGroups(changingLanes, groups), ...ratiosOver100(lanes, groups, changing));
  }
  return problems;
}
