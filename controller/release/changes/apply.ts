import { isDeepStrictEqual } from 'node:util';
import { withResources } from '../../../core/lanes/check-resources.js';
import { asWritten, keepingSwitch, switchedOffAt } from '../../../core/lanes/lane-switch.js';
import { resourceKey, resourceLabel } from '../../../core/lanes/resource-key.js';
import type { Resource } from '../../../core/lanes/resources.js';
import { refuseProblems } from '../../../core/manifests/problem.js';
import type { Problem } from '../../../core/manifests/problem.js';
import type { ResourceSet } from '../../../core/manifests/resource-set.js';
import type { Store } from '../../../core/store/store.js';

/** What the store should hold, and a line for each resource. It throws if anything at all is wrong. */
function plan(files: ResourceSet, stored: Resource[]): { resources: Resource[]; report: string[] } {
  const problems: Problem[] = files.check(stored);
  const current = new Map(stored.map((resource) => [resourceKey(resource), resource]));
  const changed: Resource[] = [];
  const report = files.resources.map((resource) => {
    const label = resourceLabel(resource);
    const old = current.get(resourceKey(resource));
    const written = old?.kind === 'Lane' ? asWritten(old) : old;
    if (isDeepStrictEqual(written?.spec, resource.spec)) return `${label} unchanged`;
    if (old?.metadata.managedBy) {
      const message = `${label} comes from Kubernetes, which would undo this change; use kubectl apply`;
      problems.push(files.named.get(resource)!.problem([], message));
    }
    changed.push(keepingSwitch(resource, switchedOffAt(old)));
    return `${label} ${old ? 'configured' : 'created'}`;
  });
  refuseProblems(problems, 'nothing was changed');
  return { resources: withResources(stored, changed), report };
}

/** Writes all of `files` in one change, or none of them. It gives a line for each resource. */
export async function applyResources(store: Store, files: ResourceSet): Promise<string[]> {
  let report: string[] = [];
  await store.update('resources', (stored) => {
    const planned = plan(files, stored);
    report = planned.report;
    return planned.resources;
  });
  return report;
}
