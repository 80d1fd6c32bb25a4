import { isDeepStrictEqual } from 'node:util';
import { withResources } from '../core/lanes/check-resources.js';
import { resourceKey, resourceLabel } from '../core/lanes/resource-key.js';
import type { Resource } from '../core/lanes/resources.js';
import { refuseProblems } from '../core/manifests/problem.js';
import type { Problem } from '../core/manifests/problem.js';
import type { ResourceSet } from '../core/manifests/resource-set.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { fileFlags, noticeSkipped, readResourceFiles } from './resource-files.js';
import { withStore } from './with-store.js';

/** What the store should hold, and a line for each resource. It throws if anything at all is wrong. */
function plan(files: ResourceSet, stored: Resource[]): { resources: Resource[]; report: string[] } {
  const problems: Problem[] = files.check(stored);
  const current = new Map(stored.map((resource) => [resourceKey(resource), resource]));
  const changed: Resource[] = [];
  const report = files.resources.map((resource) => {
    const label = resourceLabel(resource);
    const old = current.get(resourceKey(resource));
    if (isDeepStrictEqual(old?.spec, resource.spec)) return `${label} unchanged`;
    if (old?.metadata.managedBy) {
      const message = `${label} comes from Kubernetes, which would undo this change; use kubectl apply`;
      problems.push(files.named.get(resource)!.problem([], message));
    }
    changed.push(resource);
    return `${label} ${old ? 'configured' : 'created'}`;
  });
  refuseProblems(problems, 'nothing was changed');
  return { resources: withResources(stored, changed), report };
}

export const command = defineCommand({
  flags: { ...fileFlags, store: storeFlag },
  operands: '[PATH...]',
  async run(flags, operands) {
    const files = await readResourceFiles(flags, operands);
    noticeSkipped(files.others);
    if (files.problems.length > 0) {
      // The store only adds to the list, so one that is away must not hide the mistakes in the files.
      const stored = await withStore(flags.store, (store) => store.read('resources')).catch(() => undefined);
      refuseProblems([...files.problems, ...(stored ? files.check(stored) : [])], 'nothing was changed');
    }
    if (files.resources.length === 0) throw new UserError('there is no LaneGroup, Lane or Plugin to apply');

    let report: string[] = [];
    await withStore(flags.store, (store) =>
      store.update('resources', (stored) => {
        const planned = plan(files, stored);
        report = planned.report;
        return planned.resources;
      }),
    );
    console.log(report.join('\n'));
  },
});
