import { join } from 'node:path';
import { buildImage } from '../../scripts/cluster/buildah.js';
import { aptInstall, nodeImage } from '../../scripts/cluster/stand-in-images.js';
import { versionOf } from '../../scripts/servers/cache.js';

const programs = join(import.meta.dirname, '../real/kubernetes/programs');

/** The image of the tests' own pods: Node, curl, netcat, Redis, and test/real/kubernetes/programs/ as /app. */
export async function toolboxImage() {
  const node = await nodeImage();
  return buildImage('toolbox:1', {
    bases: [node],
    context: programs,
    inputs: [versionOf({ folder: programs, paths: ['.'] })],
    dockerfile: `FROM ${node.name}
      ${aptInstall('curl', 'netcat-openbsd', 'redis-server')}
      COPY . /app/
      WORKDIR /app`,
  });
}
