import { resourceKey, resourceLabel } from '../core/lanes/resource-key.js';
import { resourceKinds } from '../core/lanes/resources.js';
import type { Resource } from '../core/lanes/resources.js';
import { refuseProblems } from '../core/manifests/problem.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { toggle } from './flags.js';
import type { FlagValues } from './flags.js';
import { fileFlags, noticeSkipped, readResourceFiles } from './resource-files.js';
import { notFound, parseSelections } from './resource-names.js';
import { withExistingStore } from './with-store.js';

type Target = Pick<Resource, 'kind' | 'metadata'>;

const flags = {
  ...fileFlags,
  cascade: toggle("delete a lane group's lanes with it"),
  'ignore-not-found': toggle('succeed even if a resource is not in the store'),
  store: storeFlag,
};
type Values = FlagValues<typeof flags>;

async function targetsInFiles(values: Values, operands: string[]): Promise<Target[]> {
  const files = await readResourceFiles(values, operands);
  noticeSkipped(files.others);
  // A mistake in a spec leaves no doubt about which resource is meant.
  const doubts = files.problems.filter(({ field }) => !field?.startsWith('spec'));
  refuseProblems(doubts, 'nothing was deleted');
  if (files.named.size === 0) throw new UserError('there is no LaneGroup, Lane or Plugin to delete');
  return [...files.named.keys()];
}

function targetsByName({ namespace = 'default' }: Values, operands: string[]): Target[] {
  const usage = 'say what to delete: KIND NAME, such as "lane gray", or -f PATH';
  if (operands.length === 0) throw new UserError(usage);
  return parseSelections(operands, resourceKinds).map(({ kind, name }) => {
    if (name === undefined) throw new UserError(usage);
    return { kind, metadata: { name, namespace } };
  });
}

/** The stored resources that go. It throws if one is missing, or if a lane would be left without its group. */
function plan(targets: Target[], stored: Resource[], values: Values): Resource[] {
  const keys = new Set(targets.map(resourceKey));
  const going = stored.filter((resource) => keys.has(resourceKey(resource)));
  const found = new Set(going.map(resourceKey));
  const missing = values['ignore-not-found'] ? [] : targets.filter((target) => !found.has(resourceKey(target)));
  const refusals = missing.map(({ kind, metadata }) => notFound(kind, metadata.name, metadata.namespace, stored));

  const staying = stored.filter((resource) => resource.kind === 'Lane').filter((lane) => !keys.has(resourceKey(lane)));
  for (const group of going.filter(({ kind }) => kind === 'LaneGroup')) {
    const { name, namespace } = group.metadata;
    const lanes = staying.filter((lane) => lane.metadata.namespace === namespace && lane.spec.group === name);
    if (values.cascade) going.push(...lanes);
    else if (lanes.length > 0) {
      const names = lanes.map((lane) => lane.metadata.name).join(', ');
      refusals.push(`${resourceLabel(group)} still has lanes (${names}); delete them first, or add --cascade`);
    }
  }
  if (refusals.length > 0) throw new UserError(`${refusals.join('\n')}\nNothing was deleted.`);
  return going;
}

export const command = defineCommand({
  flags,
  operands: '[KIND NAME... | KIND/NAME...]',
  async run(values, operands) {
    const targets = values.file.length > 0 ? await targetsInFiles(values, operands) : targetsByName(values, operands);
    let gone: Resource[] = [];
    await withExistingStore(values.store, (store) =>
      store.update('resources', (stored) => {
        gone = plan(targets, stored, values);
        return stored.filter((resource) => !gone.includes(resource));
      }),
    );
    for (const resource of gone) {
      const label = resourceLabel(resource);
      console.log(`${label} deleted`);
      if (resource.metadata.managedBy)
        console.error(`${label} comes from Kubernetes: delete it there too, or it returns`);
    }
  },
});
