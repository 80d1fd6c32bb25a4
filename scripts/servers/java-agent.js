import { copyFileSync, cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedRecent, versionOf } from './cache.js';
import { requireTool } from './program.js';

const root = join(import.meta.dirname, '../..');
const sourceFolder = join(root, 'sdk/java');
const SOURCES = ['pom.xml', 'src/main'];
const KEPT_BUILDS = 6;

export const OWN_JARS = ['lanemesh-agent.jar', 'lanemesh-extension.jar'];

/** A folder like the image's `agents`: the two jars of sdk/java, and the OpenTelemetry agent that the Dockerfile names. */
export function javaAgentFolder() {
  const [, agent] = /opentelemetry-javaagent-([\d.]+)\.jar/.exec(readFileSync(join(root, 'deploy/Dockerfile'), 'utf8'));
  const version = versionOf({ folder: sourceFolder, paths: SOURCES, texts: [agent] });
  return cachedRecent('java-agent', version, KEPT_BUILDS, async ({ output, scratch, run }) => {
    for (const path of SOURCES) cpSync(join(sourceFolder, path), join(scratch, path), { recursive: true });
    await run(requireTool('mvn', 'Maven and a JDK, 17 or later'), [
      ...[
        '--batch-mode',
        '-Dmaven.test.skip',
        'package',
        'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy',
      ],
      `-Dartifact=io.opentelemetry.javaagent:opentelemetry-javaagent:${agent}`,
      ...['-Dmdep.stripVersion', `-DoutputDirectory=${output}`],
    ]);
    for (const jar of OWN_JARS) copyFileSync(join(scratch, 'target', jar), join(output, jar));
  });
}
