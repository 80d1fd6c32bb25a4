// Public images, put together from packages so that no registry is needed. Each has the name, the entry point and the
// user of the one that it stands in for.
import { copyFileSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { condaEnvironment } from '../servers/conda.js';
import { jaegerBinary } from '../servers/jaeger.js';
import { nacosBinary } from '../servers/nacos.js';
import { requireTool } from '../servers/program.js';
import { LIGHT_JVM } from '../servers/spring.js';
import { buildImage } from './buildah.js';

const NODE_VERSION = '24.16.0';
export const PAUSE_IMAGE = 'registry.k8s.io/pause:3.10';

/** A Dockerfile's step that installs Debian packages. */
export const aptInstall = (...packages) =>
  `RUN apt-get update && apt-get install -y --no-install-recommends ${packages.join(' ')} && rm -rf /var/lib/apt/lists/* /var/cache/apt`;

/** An image that is one program, in the folder /app. */
function programImage(name, path, { base, args = [], user }) {
  const program = basename(path);
  return buildImage(name, {
    bases: base ? [base] : [],
    inputs: [path],
    prepare: ({ context }) => copyFileSync(path, join(context, program)),
    dockerfile: `FROM ${base?.name ?? 'scratch'}
      COPY ${program} /app/
      WORKDIR /app
      USER ${user}
      ENTRYPOINT ${JSON.stringify([`/app/${program}`, ...args])}`,
  });
}

/** This machine's release of Debian, since programs that were compiled here run in it. */
function debianImage() {
  const [, release] = /^VERSION_CODENAME=(\w+)/m.exec(readFileSync('/etc/os-release', 'utf8'));
  const excluded = ['doc', 'info', 'locale'].map((folder) => `--dpkgopt=path-exclude=/usr/share/${folder}/*`);
  const mmdebstrap = [requireTool('mmdebstrap', 'mmdebstrap'), '--mode=root', '--variant=minbase', ...excluded];
  return buildImage(`debian:${release}-slim`, {
    prepare: ({ context, run }) => run('unshare', ['--mount', ...mmdebstrap, release, join(context, 'root.tar')]),
    dockerfile: `FROM scratch
      ADD root.tar /
      ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
      RUN printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d && chmod +x /usr/sbin/policy-rc.d
      CMD ["bash"]`,
  });
}

export async function nodeImage() {
  const debian = await debianImage();
  return buildImage('node:24-slim', {
    bases: [debian],
    inputs: [NODE_VERSION],
    async prepare({ context, run }) {
      const environment = await condaEnvironment('nodejs', NODE_VERSION);
      const linked = (await run('ldd', [join(environment, 'bin/node')])).match(/(?<==> )\S+/g);
      const libraries = linked.filter((path) => path.startsWith(environment));
      await run('mkdir', ['bin', 'lib'], { cwd: context });
      await run('cp', [join(environment, 'bin/node'), 'bin'], { cwd: context });
      await run('cp', ['-rL', ...libraries, join(environment, 'lib/node_modules'), 'lib'], { cwd: context });
    },
    // Node finds conda-forge's libraries beside itself. Their OpenSSL would look for its settings in this machine's cache.
    dockerfile: `FROM ${debian.name}
      COPY . /usr/local/node/
      RUN useradd --uid 1000 --create-home node && cd /usr/local/bin && ln -s ../node/bin/node node \\
        && printf '#!/bin/sh\\nexec node /usr/local/node/lib/node_modules/npm/bin/npm-cli.js "$@"\\n' >npm && chmod +x npm
      ENV OPENSSL_CONF=/dev/null
      CMD ["node"]`,
  });
}

/** Unlike the real one, it has settings that let several JVMs start on a small machine. */
export async function javaImage() {
  const debian = await debianImage();
  return buildImage('eclipse-temurin:17-jre', {
    bases: [debian],
    dockerfile: `FROM ${debian.name}
      ${aptInstall('default-jre-headless')}
      ENV JDK_JAVA_OPTIONS="${LIGHT_JVM.join(' ')}"`,
  });
}

export const pauseImage = () =>
  programImage(PAUSE_IMAGE, requireTool('catatonit', 'catatonit'), { args: ['-P'], user: '65535:65535' });

export const nacosImage = async () =>
  programImage('qingpan/rnacos:v0.8.8', await nacosBinary(), { base: await debianImage(), user: '0' });

export const jaegerImage = async () =>
  programImage('jaegertracing/jaeger:2.12.0', await jaegerBinary(), { base: await debianImage(), user: '10001' });
