import { deleteResources } from '../controller/release/changes/delete.js';
import type { ResourceRef } from '../controller/release/changes/delete.js';
import { resourceLabel } from '../core/lanes/resource-key.js';
import { resourceKinds } from '../core/lanes/resources.js';
import { refuseProblems } from '../core/manifests/problem.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { toggle } from './flags.js';
import type { FlagValues } from './flags.js';
import { fileFlags, noticeSkipped, readResourceFiles } from './resource-files.js';
import { parseSelections } from './resource-names.js';
import { waitFlags, waitIfAsked } from './wait-flags.js';
import { withExistingStore } from './with-store.js';

const flags = {
  ...fileFlags,
  cascade: toggle("delete a lane group's lanes with it"),
  'ignore-not-found': toggle('succeed even if a resource is not in the store'),
  ...waitFlags,
  store: storeFlag,
};
type Values = FlagValues<typeof flags>;

async function namedInFiles(values: Values, operands: string[]): Promise<ResourceRef[]> {
  const files = await readResourceFiles(values, operands);
  noticeSkipped(files.others);
  // A mistake in a spec leaves no doubt about which resource is meant.
  const doubts = files.problems.filter(({ field }) => !field?.startsWith('spec'));
  refuseProblems(doubts, 'nothing was deleted');
  if (files.named.size === 0) throw new UserError('there is no LaneGroup, Lane or Plugin to delete');
  return [...files.named.keys()];
}

function namedByOperands({ namespace = 'default' }: Values, operands: string[]): ResourceRef[] {
  const usage = 'say what to delete: KIND NAME, such as "lane gray", or -f PATH';
  if (operands.length === 0) throw new UserError(usage);
  return parseSelections(operands, resourceKinds).map(({ kind, name }) => {
    if (name === undefined) throw new UserError(usage);
    return { kind, metadata: { name, namespace } };
  });
}

export const command = defineCommand({
  flags,
  operands: '[KIND NAME... | KIND/NAME...]',
  async run(values, operands) {
    const named = values.file.length > 0 ? await namedInFiles(values, operands) : namedByOperands(values, operands);
    const options = { cascade: values.cascade, ignoreNotFound: values['ignore-not-found'] };
    await withExistingStore(values.store, async (store) => {
      const gone = await deleteResources(store, named, options);
      for (const resource of gone) {
        const label = resourceLabel(resource);
        console.log(`${label} deleted`);
        if (resource.metadata.managedBy) {
          console.error(`${label} comes from Kubernetes: delete it there too, or it returns`);
        }
      }
      await waitIfAsked(values, store, gone);
    });
  },
});
