import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { requireTool } from './program.js';

const VERSION = '5.3.3';

const dependency = (artifact) =>
  `<dependency><groupId>org.apache.rocketmq</groupId><artifactId>${artifact}</artifactId><version>${VERSION}</version></dependency>`;

const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>lanemesh</groupId><artifactId>rocketmq</artifactId><version>1</version>
  <dependencies>${dependency('rocketmq-namesrv')}${dependency('rocketmq-broker')}</dependencies>
</project>`;

/** The Java class path of the name server and the broker. */
export async function rocketmqClassPath() {
  const folder = await cached('rocketmq', VERSION, async ({ output, scratch, run }) => {
    writeFileSync(join(scratch, 'pom.xml'), POM);
    await run(requireTool('mvn', 'Maven'), [
      '--batch-mode',
      'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies',
      '-DincludeScope=runtime',
      `-DoutputDirectory=${output}`,
    ]);
  });
  return join(folder, '*');
}
