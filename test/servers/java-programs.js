import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { cachedRecent, versionOf } from '../../scripts/servers/cache.js';
import { requireTool } from '../../scripts/servers/program.js';
import { mavenClassPath } from './maven.js';

const folder = join(import.meta.dirname, '../real/java/programs');
const KEPT_BUILDS = 8;

/** Compiles `NAME.java` of the tests' programs for Java 8, and gives the JVM's arguments that run it. */
export async function javaProgram(name, libraries = '') {
  const source = join(folder, `${name}.java`);
  const version = versionOf({ texts: [readFileSync(source, 'utf8'), libraries] });
  const classes = await cachedRecent(`java-${name}`, version, KEPT_BUILDS, ({ output, run }) =>
    run(requireTool('javac', 'a JDK'), ['--release', '8', '-proc:none', '-cp', libraries || '.', '-d', output, source]),
  );
  return ['-cp', [classes, libraries].filter(Boolean).join(delimiter), name];
}

const BESIDE_DUBBO = [
  'com.alibaba.nacos:nacos-client:2.2.4',
  'com.google.protobuf:protobuf-java:3.25.5',
  'org.slf4j:slf4j-simple:1.7.36',
  'com.google.guava:guava:33.4.0-jre',
];

export async function dubboProgram(version) {
  const artifacts = [`org.apache.dubbo:dubbo:${version}`, ...BESIDE_DUBBO];
  return javaProgram('DubboService', await mavenClassPath('dubbo', versionOf({ texts: artifacts }), artifacts));
}
