import type { Resource } from '../../core/lanes/resources.js';
import { resourcesInForce } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import type { EarlierVersion } from '../../core/store/undo.js';

/** The two documents that decide which lanes are on. */
export interface LaneDocuments {
  resources: readonly Resource[];
  rollouts: readonly RolloutState[];
}

export type EarlierDocuments = { [Name in keyof LaneDocuments]?: () => EarlierVersion<LaneDocuments[Name]>[] };

/** The resources that were in force until each change of either document after `since`, oldest first. */
export function earlierResources(
  current: LaneDocuments,
  earlier: EarlierDocuments,
  since: number,
): EarlierVersion<readonly Resource[]>[] {
  const changes = [
    ...(earlier.resources?.() ?? []).map(({ until, items }) => ({ until, undone: { resources: items } })),
    ...(earlier.rollouts?.() ?? []).map(({ until, items }) => ({ until, undone: { rollouts: items } })),
  ];
  const latestFirst = changes.filter(({ until }) => until > since).sort((a, b) => b.until - a.until);
  let documents = current;
  const versions = latestFirst.map(({ until, undone }) => {
    documents = { ...documents, ...undone };
    return { until, items: resourcesInForce(documents.resources, documents.rollouts) };
  });
  return versions.reverse();
}
