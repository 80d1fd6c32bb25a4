import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../scripts/servers/cache.js';
import { requireTool } from '../../scripts/servers/program.js';

function pomOf(name, artifacts) {
  const dependencies = artifacts.map((coordinates) => {
    const [group, artifact, version] = coordinates.split(':');
    return `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version></dependency>`;
  });
  return `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>lanemesh</groupId><artifactId>${name}</artifactId><version>1</version>
  <dependencies>${dependencies.join('')}</dependencies>
</project>`;
}

/** A Java class path with `artifacts`, each `GROUP:ARTIFACT:VERSION`, and what they need to run. */
export async function mavenClassPath(name, version, artifacts) {
  const folder = await cached(name, version, async ({ output, scratch, run }) => {
    writeFileSync(join(scratch, 'pom.xml'), pomOf(name, artifacts));
    await run(requireTool('mvn', 'Maven'), [
      '--batch-mode',
      'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies',
      '-DincludeScope=runtime',
      `-DoutputDirectory=${output}`,
    ]);
  });
  return join(folder, '*');
}
