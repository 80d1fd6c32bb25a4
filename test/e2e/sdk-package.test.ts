import { copyFileSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { writeProject } from '../support/doc-examples.js';
import { root, runProcess, Scope } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entryPoints = Object.keys(manifest.exports)
  .filter((name) => name !== './package.json')
  .map((name) => `lanemesh${name.slice(1)}`);
const node = (cwd, ...args) => runProcess(process.execPath, args, { cwd });
const quiet = { code: 0, stdout: '', stderr: '' };

test('CommonJS can require every entry point, and shares the lane with ES modules', async () => {
  const program = `
    for (const name of ${JSON.stringify(entryPoints)}) require(name);
    import('lanemesh/sdk').then(({ currentLane }) => console.log(require('lanemesh/sdk').withLane('gray', currentLane)));`;
  const cwd = writeProject(scope.folder(), { 'main.cjs': program });
  expect(await node(cwd, 'main.cjs')).toEqual({ ...quiet, stdout: 'gray\n' });
});

test('lanemesh/sdk loads only itself, core/lanes and the OpenTelemetry API', async () => {
  const hook = `
    import { writeSync } from 'node:fs';
    export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
  const program = `
    import { createRequire, register } from 'node:module';
    register('./hook.js', import.meta.url);
    await import('lanemesh/sdk');
    console.log(Object.keys(createRequire(import.meta.url).cache).join('\\n'));`;
  const { stdout } = await node(writeProject(scope.folder(), { 'hook.js': hook, 'main.js': program }), 'main.js');
  const loaded = stdout.trim().split('\n');
  expect(loaded).toContainEqual(expect.stringContaining('dist/sdk/lane-context.js'));
  const allowed = /^node:|dist\/sdk\/[\w-]+\.js$|dist\/core\/(?:lanes\/|request-values)|@opentelemetry\/api\//;
  expect(loaded.filter((file) => !allowed.test(file))).toEqual([]);
});

// A copy of the API ignores the context of an application whose own copy has a lower minor version, and so loses the lane.
test('no installer may choose a newer minor version of the OpenTelemetry API', () => {
  expect(manifest.dependencies['@opentelemetry/api']).toMatch(/^~1\.9\./);
});

test('a TypeScript project gets the types of every entry point', async () => {
  // Each expected error would be missing if an import had no types.
  const main = `
    ${entryPoints.map((name, at) => `import * as entry${at} from '${name}';`).join('\n')}
    import { Server } from '@grpc/grpc-js';
    import { Kafka } from 'kafkajs';
    import { createServer } from 'node:http';
    import { Agent } from 'undici';
    import { createMemoryHistory, createRouter } from 'vue-router';
    import { grpcServerInterceptor, laneMiddleware, laneOf, undiciInterceptor, withLane } from 'lanemesh/sdk';
    import { chooseVariant } from 'lanemesh/sdk/browser';
    import { laneConsumer } from 'lanemesh/sdk/kafka';
    import { variantPage } from 'lanemesh/sdk/vue';

    createServer((request, response) => laneMiddleware(request, response, () => laneOf(request.headers)));
    new Agent().compose(undiciInterceptor);
    new Server({ interceptors: [grpcServerInterceptor] });
    const page = variantPage({ path: '/', props: true }, { base: async () => ({ default: { render: () => 'base' } }) });
    createRouter({ history: createMemoryHistory(), routes: [page] });
    const consumer = laneConsumer(new Kafka({ brokers: [] }), { groupId: 'a' });
    consumer.run({ eachMessage: async ({ message }) => void laneOf(message.headers) });
    const variant: Promise<'red' | 'base'> = chooseVariant(['red']);

    // @ts-expect-error
    const text: string = withLane('gray', () => 1);
    // @ts-expect-error
    consumer.run({ eachBatch: async () => {} });
    // @ts-expect-error
    variantPage({ path: '/' }, { gray: () => ({}) });
    // @ts-expect-error
    chooseVariant('red');`;
  const packages = ['@grpc', '@types', 'kafkajs', 'undici', 'vue', 'vue-router'];
  const cwd = writeProject(scope.folder(), { 'main.ts': main, 'main.cts': main }, packages);

  // The package with its declarations alone, so that nothing can be resolved to the source.
  const installed = join(cwd, 'node_modules/lanemesh');
  rmSync(installed);
  mkdirSync(installed);
  copyFileSync(join(root, 'package.json'), join(installed, 'package.json'));
  symlinkSync(join(root, 'node_modules'), join(installed, 'node_modules'));
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  expect(await node(root, tsc, '-p', 'tsconfig.types.json', '--outDir', join(installed, 'dist'))).toEqual(quiet);

  const options = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--types', 'node'];
  expect(await node(cwd, tsc, ...options, 'main.ts', 'main.cts')).toEqual(quiet);
});

test('projects that ignore `exports` find the same types', () => {
  const types = entryPoints
    .map((name) => name.slice('lanemesh/'.length))
    .map((name) => [name, [manifest.exports[`./${name}`].types]]);
  expect(manifest.typesVersions['*']).toEqual(Object.fromEntries(types));
});
