import { applyResources } from '../controller/release/changes/apply.js';
import { refuseProblems } from '../core/manifests/problem.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { fileFlags, noticeSkipped, readResourceFiles } from './resource-files.js';
import { waitFlags, waitIfAsked } from './wait-flags.js';
import { withStore } from './with-store.js';

export const command = defineCommand({
  flags: { ...fileFlags, ...waitFlags, store: storeFlag },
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

    await withStore(flags.store, async (store) => {
      const report = await applyResources(store, files);
      console.log(report.join('\n'));
      await waitIfAsked(flags, store, files.resources);
    });
  },
});
