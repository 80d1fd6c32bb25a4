import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { inParallel, send } from '../../test/support/http.js';
import { anyPort, LocalMesh } from '../../test/support/in-process.js';
import { groupOf, laneOf, manifestOf } from '../../test/support/lane-objects.js';
import { Scope } from '../../test/support/processes.js';
import { Monitor } from '../release/metrics/monitor.js';
import { RolloutEngine } from '../release/rollouts/engine.js';
import { checkToken, ConsoleServer } from './console-server.js';
import { storeWriter } from '../release/changes/lane-writer.js';

const TOKEN = 'a-token-for-this-test';
const scope = new Scope();
const mesh = new LocalMesh(scope);
const shop = groupOf('shop', { services: ['a'], entry: { trustIncoming: true } });
let store, monitor, open, locked, caller;
let grayStatus = 200;

const post = (path, body, headers = {}) =>
  send(open, `/api/${path}`, {
    method: 'POST',
    body: JSON.stringify(body),
    headers: { 'content-type': 'application/json', ...headers },
  });
const group = async () => (await send(open, '/api/overview')).json().groups[0];
const call = (lane) => send(caller.outbound, 'http://a/', { headers: { host: 'a', 'x-mse-tag': lane } });

async function apply(...lanes) {
  await mesh.setResources(shop, ...lanes);
  await expect.poll(() => monitor.mirror.lanes).toEqual(lanes);
}

beforeAll(async () => {
  store = await mesh.store();
  await mesh.serve(
    createServer((_, response) => response.end('base')),
    { service: 'a' },
  );
  await mesh.serve(
    createServer((_, response) => response.writeHead(grayStatus).end('gray')),
    { service: 'a', tag: 'gray' },
  );
  caller = await mesh.sidecar({});
  monitor = new Monitor(store, 100);
  const engine = new RolloutEngine(store, monitor.mirror);
  monitor.onRound((round) => engine.onRound(round));
  scope.defer(() => monitor.close());
  const start = async (token) => {
    const server = await ConsoleServer.start({
      listen: anyPort,
      token,
      monitor,
      engine,
      writer: storeWriter(store),
    });
    scope.defer(() => server.close());
    return server.address.port;
  };
  [open, locked] = [await start(undefined), await start(TOKEN)];
});
afterAll(scope.close);

test('beyond loopback it needs a token that is not short', () => {
  expect(() => checkToken({ host: '0.0.0.0', port: 80 }, undefined, '--token')).toThrow('needs --token');
  expect(() => checkToken({ host: '', port: 80 }, undefined, '--token')).toThrow('needs --token');
  expect(() => checkToken(anyPort, 'short', '--token')).toThrow('at least 16');
});

test('with a token, the API answers only those who give it', async () => {
  const status = async (headers) => (await send(locked, '/api/overview', { headers })).status;
  const given = [
    {},
    { authorization: 'Bearer wrong' },
    { cookie: `token=${TOKEN}` },
    { authorization: `Bearer ${TOKEN}`, host: 'console.test' },
  ];
  expect(await Promise.all(given.map(status))).toEqual([401, 401, 401, 200]);
});

test('another site can change nothing, and cannot read under a name of its own', async () => {
  await apply(laneOf('gray'));
  const disable = async (headers) => (await post('lane/enable', { name: 'gray', enabled: false }, headers)).status;
  const foreign = [
    { origin: 'http://other.test' },
    { origin: 'null' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'other.test' },
  ];
  expect(await Promise.all(foreign.map(disable))).toEqual([403, 403, 403, 403]);
  expect(await disable({ 'content-type': 'text/plain' })).toBe(415);
  expect((await send(open, '/api/overview', { headers: { host: 'other.test' } })).status).toBe(403);
  expect((await store.read('resources'))[1].spec.enabled).toBe(true);
  expect(await disable({ origin: `http://127.0.0.1:${open}` })).toBe(200);
  expect((await store.read('resources'))[1].spec.enabled).toBe(false);
});

test('bad input is answered with its cause', async () => {
  const answers = [
    await post('lane/enable', { name: 'nope', enabled: true }),
    await post('rollout', { name: 'gray', action: 'promot' }),
    await post('explain', { url: 'x', headers: ['no colon'] }),
    await post('lane/save', { yaml: 'x'.repeat(300_000) }),
    await post('lane/save', { yaml: JSON.stringify(shop) }),
  ];
  expect(answers.map((answer) => `${answer.status} ${answer.json().error}`)).toEqual([
    '404 there is no lane nope in namespace default',
    expect.stringMatching(/^400 action must be one of .* did you mean "promote"/),
    '400 "no colon" is not a header such as "canary: gray"',
    expect.stringMatching(/^413/),
    '400 The YAML must hold one Lane and nothing else',
  ]);
});

test("a save overwrites neither someone else's change nor what Kubernetes manages", async () => {
  const [gray, managed] = [laneOf('gray', { ratio: 5 }), laneOf('blue')];
  managed.metadata.managedBy = 'kubernetes';
  await apply(gray, managed);
  const save = async (name, spec, seen?) => {
    const { yaml } = (
      await post('lane/draft', { manifest: manifestOf('Lane', name, { group: 'shop', ...spec }) })
    ).json();
    return (await post('lane/save', { yaml, seen })).json().error;
  };
  expect(await save('gray', { ratio: 9 })).toBe('there is already a lane gray');
  expect(await save('gray', { ratio: 9 }, laneOf('gray').spec)).toMatch(/someone else has changed/);
  expect(await save('blue', { ratio: 9 }, managed.spec)).toMatch(/comes from Kubernetes/);
  expect(await save('green', { ratio: 99 })).toMatch(/add up to 104/);
  expect(await save('gray', { match: { all: [{ header: 'id', equals: '007' }] } }, gray.spec)).toBeUndefined();
  expect((await store.read('resources'))[1].spec.match).toEqual({ all: [{ header: 'id', equals: '007' }] });
});

test("real sidecars' metrics are charted, and turn a failing lane off in those sidecars", async () => {
  await apply(laneOf('gray', { rollout: { steps: [{ ratio: 30, duration: '1h' }], latencyTolerance: 10_000 } }));
  await mesh.until((catalog) => catalog.resources[1].spec.ratio === 30);
  await expect.poll(async () => (await group()).lanes[0].rollout.watchedMs).toBeGreaterThan(0);
  expect((await call('gray')).text).toBe('gray');

  grayStatus = 500;
  await inParallel(200, 4, (i) => call(i % 2 ? 'gray' : 'base'));
  await expect
    .poll(async () => (await group()).lanes[0])
    .toMatchObject({
      enabled: false,
      spec: { enabled: true },
      rollout: { phase: 'RolledBack', regressions: [{ service: 'a', base: 0 }] },
    });
  await expect.poll(async () => (await call('gray')).text).toBe('base');

  const { lanes } = (await send(open, '/api/chart?name=shop&range=5m')).json();
  expect(lanes.map(({ lane, qps, errorQps }) => [lane, Math.max(...qps) > 0, Math.max(...errorQps) > 0])).toEqual([
    ['base', true, false],
    ['gray', true, true],
  ]);
});
