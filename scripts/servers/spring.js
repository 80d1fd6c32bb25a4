import { copyFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { cached, versionOf } from './cache.js';
import { requireTool } from './program.js';

export const springDemoFolder = join(import.meta.dirname, '../../examples/spring-demo');

const MODULES = ['a', 'b', 'c'];
const SOURCES = ['pom.xml', ...MODULES.flatMap((name) => [`${name}/pom.xml`, `${name}/src`])];

/** The paths of the Spring demo's jars and of the OpenTelemetry Java agent: `{ a, b, c, agent }`. */
export async function springJars() {
  const version = versionOf({ folder: springDemoFolder, paths: SOURCES });
  const folder = await cached('spring-demo', version, async ({ output, scratch, run }) => {
    for (const path of SOURCES) cpSync(join(springDemoFolder, path), join(scratch, path), { recursive: true });
    await run(requireTool('mvn', 'Maven and a JDK, 17 or later'), ['--batch-mode', '-DskipTests', 'package']);
    for (const name of MODULES) copyFileSync(join(scratch, name, `target/${name}.jar`), join(output, `${name}.jar`));
    copyFileSync(join(scratch, 'target/opentelemetry-javaagent.jar'), join(output, 'agent.jar'));
  });
  return Object.fromEntries([...MODULES, 'agent'].map((name) => [name, join(folder, `${name}.jar`)]));
}

/** JVM options for running several of the applications on one small machine. */
export const LIGHT_JVM = [
  ...['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx256m', '-Xss512k', '-XX:-UsePerfData'],
  // The Nacos client gives its first call three seconds, class loading included, and Spring exits when that fails.
  ...['timeout', 'server.check.timeout', 'health.timeout'].map((name) => `-Dnacos.remote.client.grpc.${name}=120000`),
  '-Dspring.cloud.nacos.discovery.fail-fast=false',
];
