import { join } from 'node:path';
import { cached } from '../../scripts/servers/cache.js';
import { requireTool } from '../../scripts/servers/program.js';

/** The commit of the release that today's sidecars and gateways must run beside. */
export const LAST_RELEASE = '9386d3b';

const repository = join(import.meta.dirname, '../..');

/** The folder of a release, taken from this repository's history and built with its own lock file. */
export function releaseBuild(commit = LAST_RELEASE) {
  return cached('release', commit, async ({ output, scratch, run }) => {
    const archive = join(scratch, 'source.tar');
    await run(requireTool('git'), ['archive', '--output', archive, commit], { cwd: repository }).catch((cause) => {
      throw new Error(`cannot read the commit ${commit}; a shallow clone needs "git fetch --unshallow"`, { cause });
    });
    await run(requireTool('tar'), ['-xf', archive, '-C', output]);
    await run(process.execPath, ['scripts/setup.js'], { cwd: output });
  });
}
