import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { requireTool } from './program.js';

const VERSION = '1.34.3';
const HELM_VERSION = '4.2.0';

/** The path of one program of a conda-forge package. It is copied out, so it must need none of the package's files. */
async function condaProgram(name, packageName, version) {
  const folder = await cached(name, version, async ({ output, scratch, run }) => {
    const micromamba = requireTool('micromamba', 'micromamba, to get programs from conda-forge');
    const prefix = join(scratch, 'environment');
    const source = ['--override-channels', '--channel', 'conda-forge', `${packageName}==${version}`];
    await run(micromamba, ['create', '--yes', '--no-deps', '--prefix', prefix, ...source]);
    copyFileSync(join(prefix, 'bin', name), join(output, name));
  });
  return join(folder, name);
}

/** `name` is kube-apiserver or kube-controller-manager. */
export const kubernetesBinary = (name) => condaProgram(name, 'kubernetes-server', VERSION);

/** The paths of kubectl and helm. Neither needs a cluster. */
export async function kubernetesTools() {
  return {
    kubectl: await condaProgram('kubectl', 'kubernetes-client', VERSION),
    helm: await condaProgram('helm', 'kubernetes-helm', HELM_VERSION),
  };
}
