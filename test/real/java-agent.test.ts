import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { javaProgram } from '../servers/java-programs.js';
import { eventually } from '../support/eventually.js';
import { Scope } from '../support/processes.js';
import { JavaPods } from './java/java-pods.js';

const scope = new Scope();
const [DEFAULT_COLLECTOR, MESH_COLLECTOR, OWN_COLLECTOR, TARGET] = [4318, 4001, 4002, 4003];
const urlOf = (port) => `http://127.0.0.1:${port}`;
let pods, pod, jvm, ownAgent, exported;

/** Runs a JVM that makes one call, until its hooks are known. Stopping it makes its agent export all that it has. */
async function run(options, { flags = [], loaded = 1 } = {}) {
  exported = [];
  pod = await pods.pod({ service: 'cart', tag: 'gray' });
  for (const port of [DEFAULT_COLLECTOR, MESH_COLLECTOR, OWN_COLLECTOR, TARGET]) {
    const server = createServer(async (request, response) => {
      const body = (await buffer(request)).toString('latin1');
      if (port !== TARGET) exported.push({ port, path: request.url, body });
      response.end();
    });
    await pod.host.listen(server, port);
  }
  jvm = await pod.java({ ...options, args: [...flags, ...(await javaProgram('OneCall')), urlOf(TARGET)] });
  await jvm.printed(/^called/m);
  await pod.hookIs('extension', loaded);
  await jvm.stop('SIGTERM');
  expect(jvm.output.match(/opentelemetry-javaagent - version/g), jvm.output).toHaveLength(1);
  expect(jvm.output).not.toMatch(/Exception|ERROR/);
}

const destinations = () => [...new Set(exported.map(({ port, path }) => `${port}${path}`))].sort();
const expectExports = (...expected) => eventually(() => expect(destinations()).toEqual(expected));

beforeAll(async () => {
  pods = await JavaPods.start(scope);
  ownAgent = `-javaagent:${pods.agents}/opentelemetry-javaagent.jar`;
});
afterEach(() => Promise.all([jvm?.stop(), pod?.sidecar.stop()]));
afterAll(scope.close);

test('with no collector anywhere, the agent exports nothing', async () => {
  await run({});
  expect(destinations()).toEqual([]);
});

test("traces go to the mesh's collector, under a name that the image gives", async () => {
  await run({ otlpEndpoint: urlOf(MESH_COLLECTOR), image: { OTEL_RESOURCE_ATTRIBUTES: 'service.name=basket' } });
  await expectExports(`${MESH_COLLECTOR}/v1/traces`);
  expect(exported[0].body).toContain('basket');
});

test("a collector in the application's own settings file gets its traces and metrics", async () => {
  const file = join(scope.folder(), 'otel.properties');
  writeFileSync(file, `otel.exporter.otlp.endpoint=${urlOf(OWN_COLLECTOR)}\n`);
  await run({ otlpEndpoint: urlOf(MESH_COLLECTOR), envFrom: { OTEL_JAVAAGENT_CONFIGURATION_FILE: file } });
  await expectExports(`${OWN_COLLECTOR}/v1/metrics`, `${OWN_COLLECTOR}/v1/traces`);
});

test("an image's own agent loads the extension, and keeps its defaults", async () => {
  await run({ otlpEndpoint: urlOf(MESH_COLLECTOR), image: { JAVA_TOOL_OPTIONS: ownAgent }, envFrom: {} });
  await expectExports(`${DEFAULT_COLLECTOR}/v1/metrics`, `${DEFAULT_COLLECTOR}/v1/traces`);
});

test('an agent that the operator adds afterwards keeps its collector and its extensions', async () => {
  const JAVA_TOOL_OPTIONS = `${ownAgent} -Dotel.javaagent.extensions=/otel/extensions`;
  await run({ laterEnv: { JAVA_TOOL_OPTIONS, OTEL_EXPORTER_OTLP_ENDPOINT: urlOf(OWN_COLLECTOR) } });
  await expectExports(`${OWN_COLLECTOR}/v1/metrics`, `${OWN_COLLECTOR}/v1/traces`);
  expect(jvm.output).toMatch(/with extensions \/otel\/extensions,\S+\/lanemesh-extension.jar$/m);
});

test('an agent that starts first with other extensions keeps them, and the sidecar is told', async () => {
  await run({}, { flags: [ownAgent, '-Dotel.javaagent.extensions=/otel/extensions'], loaded: 0 });
  await expectExports(`${DEFAULT_COLLECTOR}/v1/metrics`, `${DEFAULT_COLLECTOR}/v1/traces`);
  expect(jvm.output).toContain('agent started without the extension');
});
