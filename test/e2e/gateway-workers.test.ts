import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { inParallel, metricSum, send, tally } from '../support/http.js';
import { holding, mse } from '../support/ingress/rig.js';
import { ingress, Mesh, plugin } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
const slow = holding();
let gateway, stateDir;

const workerIds = () =>
  [...gateway.process.stderr.matchAll(/"a worker is ready".*"pid":(\d+)/g)].map(([, pid]) => Number(pid));
/** Each call is a new connection, and connections go to the workers in turn. */
const statuses = async (count, path) =>
  tally(await inParallel(count, 1, async () => (await send(gateway.port, path)).status));
const total = async (name, labels) => metricSum(await gateway.metrics(), name, labels);

beforeAll(async () => {
  const app = createServer((request, response) =>
    request.url.endsWith('/slow')
      ? slow(request, response)
      : response.setHeader('cache-control', 'max-age=600').end('ok'),
  );
  const spec = {
    type: 'ExternalName',
    externalName: '127.0.0.1',
    ports: [{ port: 80, targetPort: await scope.listen(app) }],
  };
  const manifests = [
    { apiVersion: 'v1', kind: 'Service', metadata: { name: 'app' }, spec },
    ingress('open', { '/': 'app' }),
    ingress('cached', { '/cached': 'app' }),
    plugin('cache', {
      type: 'proxy-cache',
      targets: { ingresses: ['cached'] },
      config: { cache_strategy: 'memory', cache_zone: 'memory_cache', cache_ttl: 600 },
    }),
    ingress('disk', { '/disk': 'app' }),
    plugin('disk', { type: 'proxy-cache', targets: { ingresses: ['disk'] }, config: {} }),
    ingress(
      'rate',
      { '/rate': 'app' },
      { annotations: mse({ 'route-limit-rpm': 1, 'route-limit-burst-multiplier': 3 }) },
    ),
    ingress('one', { '/one': 'app' }, { annotations: mse({ 'concurrency-limit': 1 }) }),
  ];
  stateDir = scope.folder();
  gateway = await new Mesh(scope).gateway(manifests, {
    flags: ['--workers', '2', '--access-log', '--state-dir', stateDir],
  });
  await gateway.process.printed(/all workers are ready/);
});
afterAll(scope.close);

test('one admin port sums the workers', async () => {
  expect(await statuses(10, '/')).toEqual({ 200: 10 });
  for (let scrape = 0; scrape < 2; scrape++) expect(await total('lanemesh_requests_total')).toBe(10);
  expect([
    await total('lanemesh_gateway_workers'),
    await total('lanemesh_gateway_routes'),
    await total('lanemesh_store_connected'),
  ]).toEqual([2, 5, 1]);
  expect((await send(gateway.admin, '/readyz')).status).toBe(200);
  await expect
    .poll(() =>
      gateway.process.stdout
        .trim()
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    )
    .toHaveLength(10);
});

test("a replica's limits are shared by its workers", async () => {
  expect(await statuses(8, '/rate')).toEqual({ 200: 3, 429: 5 });
});

test("a purge reaches every worker's cache", async () => {
  const ask = async () => (await send(gateway.port, '/cached')).headers['apisix-cache-status'];
  expect(await inParallel(4, 1, ask)).toEqual(['MISS', 'MISS', 'HIT', 'HIT']);
  expect((await send(gateway.port, '/cached', { method: 'PURGE' })).status).toBe(200);
  expect(await inParallel(2, 1, ask)).toEqual(['MISS', 'MISS']);
});

test('workers that die are replaced, their places are freed, and no total falls', async () => {
  const lost = send(gateway.port, '/one/slow').catch(() => 'lost');
  await expect.poll(() => slow.held.length).toBe(1);
  expect(await statuses(4, '/one')).toEqual({ 429: 4 });
  const before = await total('lanemesh_requests_total');

  for (const [i, pid] of workerIds().entries()) {
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => workerIds().length, { timeout: 100_000 }).toBe(3 + i);
  }
  expect(await lost).toBe('lost');
  slow.release();
  expect(await statuses(2, '/one')).toEqual({ 200: 2 });
  expect([await total('lanemesh_requests_total'), await total('lanemesh_gateway_worker_restarts_total')]).toEqual([
    before + 2,
    2,
  ]);
});

test('a worker does not take over from the disk what was purged while it was being replaced', async () => {
  const ask = (path) => async () => (await send(gateway.port, path)).headers['apisix-cache-status'];
  for (const path of ['/disk/purged', '/disk/kept']) await inParallel(2, 1, ask(path));
  const files = () => readdirSync(stateDir, { recursive: true }).filter((name) => name.endsWith('.cache'));
  await expect.poll(files).toHaveLength(4);

  const ended = () => gateway.process.stderr.split('a worker ended').length;
  const [before, ids] = [ended(), workerIds()];
  process.kill(ids.at(-1), 'SIGKILL');
  await expect.poll(ended, { interval: 5 }).toBe(before + 1);
  expect((await send(gateway.port, '/disk/purged', { method: 'PURGE' })).status).toBe(200);
  await expect.poll(() => workerIds().length, { timeout: 100_000 }).toBe(ids.length + 1);
  expect(await inParallel(2, 1, ask('/disk/purged'))).toEqual(['MISS', 'MISS']);
  expect(await inParallel(2, 1, ask('/disk/kept'))).toEqual(['HIT', 'HIT']);
});

test('every worker drains on SIGTERM', async () => {
  const answers = Promise.all([send(gateway.port, '/slow'), send(gateway.port, '/slow')]);
  await expect.poll(() => slow.held.length).toBe(2);
  const exited = gateway.process.stop();
  await expect.poll(async () => (await send(gateway.admin, '/readyz')).status).toBe(503);
  slow.release();
  expect((await answers).map(({ status }) => status)).toEqual([200, 200]);
  expect(await exited).toBe(0);
});

test('a mistake at the start is told once', async () => {
  const { code, stderr } = await lanemesh([
    'gateway',
    '--workers',
    '2',
    '--routes',
    'no-such-file',
    '--store',
    `dir:${scope.folder()}`,
  ]);
  expect([code, stderr]).toEqual([1, 'lanemesh: --routes no-such-file: no such file or directory\n']);
});
