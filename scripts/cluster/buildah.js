import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedRecent, versionOf } from '../servers/cache.js';
import { condaEnvironment } from '../servers/conda.js';
import { requireTool } from '../servers/program.js';

/** Debian's is too old for `ADD --checksum`. */
export const BUILDAH_VERSION = '1.43.0';
const KEPT_ARCHIVES = 6;

/** The name by which containerd knows an image that a pod calls `name`. */
function fullName(name) {
  if (!name.includes('/')) return `docker.io/library/${name}`;
  return name.split('/')[0].includes('.') ? name : `docker.io/${name}`;
}

/** Left to itself, buildah would raise these limits, which a process in a container may not. */
async function ownLimits(run) {
  const [processes, files] = (await run('bash', ['-c', 'ulimit -Hu; ulimit -Hn']))
    .replaceAll('unlimited', '-1')
    .split('\n');
  return [`--ulimit=nproc=${processes}:${processes}`, `--ulimit=nofile=${files}:${files}`];
}

/** Mounts that make npm, in a build step, use this machine's registry and trust what this machine's npm trusts. */
async function npmSettings(run, scratch) {
  const file = join(scratch, 'npmrc');
  const authorities = process.env.NODE_EXTRA_CA_CERTS;
  const lines = [`registry=${(await run('npm', ['config', 'get', 'registry'])).trim()}`];
  const mounts = [`--volume=${file}:/root/.npmrc:ro`];
  if (authorities) {
    lines.push('cafile=/run/authorities.pem');
    mounts.push(`--volume=${authorities}:/run/authorities.pem:ro`);
  }
  writeFileSync(file, lines.join('\n'));
  return mounts;
}

/**
 * Builds an image, unless the cache has it, and resolves to `{ name, version, archive }`. Nothing is pulled: `bases` are the
 * images that the Dockerfile starts from. `inputs` are texts that change when its context does.
 *
 * The context is the folder `context`, or else a new one that `prepare({ context, run })` may fill.
 * `layerStore()` resolves to a folder in which the steps' results are kept for the next build.
 */
export async function buildImage(
  name,
  { dockerfile, bases = [], inputs = [], context, prepare, flags = [], layerStore },
) {
  const baseVersions = bases.map(({ version }) => version);
  const version = versionOf({ texts: [name, dockerfile, baseVersions, inputs, flags] });
  const entry = `image-${name.replace(/:.*/, '').replace(/.*\//, '')}`;

  const folder = await cachedRecent(entry, version, KEPT_ARCHIVES, async ({ output, scratch, run }) => {
    const environment = await condaEnvironment('buildah', BUILDAH_VERSION);
    const program = join(environment, 'bin/buildah');
    const store = (await layerStore?.()) ?? scratch;
    const write = (file, text) => {
      writeFileSync(join(scratch, file), text);
      return join(scratch, file);
    };
    const policy = write('policy.json', JSON.stringify({ default: [{ type: 'insecureAcceptAnything' }] }));
    const env = { CONTAINERS_REGISTRIES_CONF: write('registries.conf', ''), TMPDIR: scratch };
    const storage = [`--root=${store}/layers`, `--runroot=${store}/run`, '--storage-driver=overlay'];
    // In a mount namespace, so that an interrupted build leaves nothing mounted.
    const buildah = (command, ...args) =>
      run(
        requireTool('unshare', 'util-linux'),
        ['--mount', program, ...storage, command, `--signature-policy=${policy}`, ...args],
        { env },
      );

    await run('mkdir', ['context']);
    await prepare?.({ context: join(scratch, 'context'), run });
    for (const { archive } of bases) await buildah('pull', `docker-archive:${archive}`);
    await buildah(
      'build',
      ...['--isolation=chroot', '--network=host', '--pull=never', '--format=docker', `--layers=${Boolean(layerStore)}`],
      ...(await ownLimits(run)),
      ...(await npmSettings(run, scratch)),
      ...flags,
      `--file=${write('Dockerfile', dockerfile)}`,
      `--tag=built:${version}`,
      context ?? 'context',
    );
    await buildah('push', `built:${version}`, `docker-archive:${join(output, 'image.tar')}:${fullName(name)}`);
  });
  return { name, version, archive: join(folder, 'image.tar') };
}
