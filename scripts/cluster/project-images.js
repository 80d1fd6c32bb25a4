// The images that the project's own Dockerfiles describe, built from the working tree.
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedRecent, versionOf } from '../servers/cache.js';
import { javaAgentFolder, OWN_JARS } from '../servers/java-agent.js';
import { springDemoFolder, springJars } from '../servers/spring.js';
import { BUILDAH_VERSION, buildImage } from './buildah.js';
import { javaImage, nodeImage } from './stand-in-images.js';

const root = join(import.meta.dirname, '../..');
const read = (path) => readFileSync(join(root, path), 'utf8');
const KEPT_LAYER_STORES = 3;

/** This machine's Maven has made the Java extension, in place of the Dockerfile's stage `java`. */
export async function lanemeshImage() {
  const [node, jars] = [await nodeImage(), await javaAgentFolder()];
  const dockerfile = read('deploy/Dockerfile');
  // New packages leave no step to use again, so they get a new store. Two versions of buildah corrupt a shared one.
  const storeVersion = versionOf({ texts: [BUILDAH_VERSION, node.version, read('package-lock.json')] });
  return buildImage(`lanemesh:${JSON.parse(read('package.json')).version}`, {
    dockerfile,
    bases: [node],
    context: root,
    inputs: [versionOf({ folder: root, paths: ['.'], skipped: read('.dockerignore').split('\n') })],
    flags: ['--build-context=java=context'],
    prepare({ context }) {
      const target = join(context, 'src/target');
      mkdirSync(target, { recursive: true });
      for (const jar of OWN_JARS) copyFileSync(join(jars, jar), join(target, jar));
    },
    layerStore: () => cachedRecent('layers', storeVersion, KEPT_LAYER_STORES, () => undefined),
  });
}

/** The three images of the Spring demo. This machine's Maven has made the jars, in place of the Dockerfile's first stage. */
export async function springImages() {
  const [java, jars] = [await javaImage(), await springJars()];
  const dockerfile = readFileSync(join(springDemoFolder, 'Dockerfile'), 'utf8');
  const images = [];
  for (const app of ['a', 'b', 'c']) {
    const image = await buildImage(`spring-demo-${app}:1.0.0`, {
      dockerfile,
      bases: [java],
      inputs: [jars[app]],
      flags: [`--build-arg=APP=${app}`, '--build-context=build=context'],
      prepare({ context }) {
        const target = join(context, 'source', app, 'target');
        mkdirSync(target, { recursive: true });
        copyFileSync(jars[app], join(target, `${app}.jar`));
      },
    });
    images.push(image);
  }
  return images;
}
