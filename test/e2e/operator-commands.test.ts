// status, explain, doctor, rollout and run, as processes, against sidecars in this process.
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { groupOf, laneOf } from '../support/lane-objects.js';
import { bin, lanemesh, root, Scope } from '../support/processes.js';

const scope = new Scope();
const mesh = new LocalMesh(scope);
const run = (...args) => lanemesh([...args, '--store', mesh.url]);
const shop = groupOf('shop', { services: ['a', 'b'] });
const gray = laneOf('gray', { match: { all: [{ header: 'canary', equals: 'gray' }] } });
let a, caller;
let forwards = true;

const call = (lane, service = 'a') =>
  send(caller.outbound, `http://${service}/`, { headers: { host: service, 'x-mse-tag': lane } });

beforeAll(async () => {
  const named = (name) => createServer((_, response) => response.end(name));
  const relay = createServer(async ({ headers: { traceparent } }, response) => {
    const headers = { host: 'b', ...(forwards && traceparent && { traceparent }) };
    response.end((await send(a.outbound, 'http://b/', { headers })).text);
  });
  a = await mesh.serve(relay, { service: 'a' });
  await mesh.serve(named('B'), { service: 'b' });
  await mesh.serve(named('Bgray'), { service: 'b', tag: 'gray' });
  caller = await mesh.sidecar({});
  await mesh.setResources(shop, gray);
});
afterAll(scope.close);

test('status and explain show a sound mesh, and the doctor finds nothing', async () => {
  expect((await call('gray')).text).toBe('Bgray');
  const [table, json, explained, doctor] = await Promise.all([
    run('status'),
    run('status', '-o', 'json'),
    run('explain', 'localhost/a', '-H', 'canary: gray'),
    run('doctor'),
  ]);
  expect(table.stdout).toMatch(/Lane group shop.*\ngray +gray +true +0% +1 .*\nb +gray +127\.0\.0\.1:\d+ +true +true/s);
  expect(JSON.parse(json.stdout).groups).toMatchObject([{ name: 'shop', lanes: [{ name: 'gray', instances: 1 }] }]);
  expect(explained.stdout).toMatch(/^Lane: gray\n.*\na +base \(fallback\) +127.*\nb +gray +127/s);
  expect(doctor).toMatchObject({ code: 0, stdout: 'No problems in 1 lane, 3 instances and 3 proxies.\n' });
});

test('run joins a lane of its own, and leaves no instance, lane or process behind', async () => {
  const service = join(root, 'examples/lanes-demo/service.js');
  // Two processes deep, as under npm.
  const parent = `console.log('pid', require('child_process').spawn(process.execPath, [${JSON.stringify(service)}], { stdio: 'inherit' }).pid)`;
  const flags = [
    '--service',
    'a',
    '--tag',
    'alice',
    '--match',
    'canary: alice',
    '--drain-delay',
    '100ms',
    '--store',
    mesh.url,
  ];
  const env = { NAME: 'Aalice', NEXT_URL: 'http://b/' };
  const running = scope.start(process.execPath, [bin, 'run', ...flags, '--', process.execPath, '-e', parent], { env });
  const [, port] = await running.printed(/Aalice listens on port (\d+)/);
  await expect.poll(async () => (await call('alice')).text).toMatch(/^Aalice.* -> B$/);
  expect((await call('base')).text).toBe('B');

  expect(await running.stop('SIGINT')).toBe(0);
  const store = await mesh.store();
  expect([(await store.instances()).length, await store.read('resources')]).toEqual([3, [shop, gray]]);
  await expect(send(Number(port))).rejects.toThrow('ECONNREFUSED');
});

test("run ends with its program's exit code, and refuses what cannot work", async () => {
  const runAs = (tag, ...program) =>
    lanemesh(['run', '--service', 'a', '--tag', tag, '--drain-delay', '0s', '--store', mesh.url, '--', ...program]);
  expect(
    await Promise.all([
      runAs('bob', process.execPath, '-e', 'process.exit(7)'),
      runAs('bob', 'no-such-program'),
      runAs('base', 'x'),
    ]),
  ).toMatchObject([
    { code: 7, stderr: expect.stringContaining('no requests until a lane has the tag bob') },
    { code: 1, stderr: expect.stringContaining('cannot run "no-such-program"') },
    { code: 1, stderr: expect.stringContaining('--tag cannot be base') },
  ]);
});

test('the console starts a rollout, and the command line steers it', async () => {
  const steps = [10, 40].map((ratio) => ({ ratio, duration: '1h' }));
  await mesh.setResources(shop, laneOf('gray', { rollout: { steps } }));
  const server = scope.start(process.execPath, [bin, 'console', '--listen', '127.0.0.1:0', '--store', mesh.url]);
  await mesh.until((catalog) => catalog.resources[1].spec.ratio === 10);
  expect(await server.stop()).toBe(0);
  expect((await run('rollout', 'promote', 'gray')).stdout).toBe('lane/gray Progressing at step 2 of 2: ratio 40%\n');
  await mesh.until((catalog) => catalog.resources[1].spec.ratio === 40);
});

test('the doctor names each fault, and fails', async () => {
  forwards = false;
  expect((await call('gray')).text).toBe('B');
  await mesh.register({ service: 'c', port: 9, tag: 'lonely' });
  const stale = await mesh.serve(createServer(), { service: 'b' });
  stale.sidecar.plane.catalog.document = () => undefined;
  mesh.planes.delete(stale.sidecar.plane);
  await mesh.setResources(shop, gray, laneOf('blue'));

  const { code, stdout } = await run('doctor', '-o', 'json');
  expect(code).toBe(1);
  expect(JSON.parse(stdout).findings.map(({ check, problem }) => `${check}: ${problem}`)).toEqual([
    expect.stringMatching(/^context-lost: service a drops the lane/),
    expect.stringMatching(/^no-base: service c has no healthy base/),
    expect.stringMatching(/^lane-without-instances: lane blue/),
    expect.stringMatching(/^tag-without-lane: service c .* lonely/),
    `stale: the sidecar of b at 127.0.0.1:${stale.inbound} is on stale configuration: its lanes are not the store's`,
  ]);
});

test('for a service with no instance, the doctor suggests only names that no group lists', async () => {
  const own = new LocalMesh(scope);
  for (const service of ['cart', 'orders']) await own.register({ service, port: 9 });
  await own.setResources(groupOf('shop', { services: ['cart', 'card', 'order'] }));
  const { stdout } = await lanemesh(['doctor', '--store', own.url]);
  expect(stdout).toContain('service card has no instance at all\n');
  expect(stdout).toContain('service order has no instance at all; did you mean "orders"?');
});

test('the doctor fails on a store that cannot be read', async () => {
  const missing = join(scope.folder(), 'missing');
  const answers = await Promise.all([missing, bin].map((path) => lanemesh(['doctor', '--store', `dir:${path}`])));
  for (const answer of answers)
    expect(answer).toMatchObject({ code: 1, stdout: expect.stringMatching(/^store: .*\n {2}Check --store/) });
  expect(existsSync(missing)).toBe(false);
});
