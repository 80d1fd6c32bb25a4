import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { requireTool } from './program.js';

function install(run, prefix, packageName, version, flags = []) {
  const micromamba = requireTool('micromamba', 'micromamba, to get programs from conda-forge');
  const source = ['--override-channels', '--channel', 'conda-forge', `${packageName}==${version}`];
  return run(micromamba, ['create', '--yes', ...flags, '--prefix', prefix, ...source]);
}

/** The path of one program of a conda-forge package. It is copied out, so it must need none of the package's files. */
export async function condaProgram(name, packageName, version) {
  const folder = await cached(name, version, async ({ output, scratch, run }) => {
    const prefix = join(scratch, 'environment');
    await install(run, prefix, packageName, version, ['--no-deps']);
    copyFileSync(join(prefix, 'bin', name), join(output, name));
  });
  return join(folder, name);
}

/** The folder of a conda-forge package and its libraries. */
export async function condaEnvironment(packageName, version) {
  const folder = await cached(packageName, version, ({ output, run, folder }) =>
    install(run, join(output, 'environment'), packageName, version, ['--relocate-prefix', join(folder, 'environment')]),
  );
  return join(folder, 'environment');
}
