// lanemesh switch, as a process, against sidecars in this process.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { storeWriter } from '../../controller/release/changes/lane-writer.js';
import { groupView } from '../../controller/release/status.js';
import { StoreMirror } from '../../controller/release/store-mirror.js';
import { echoServer, send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { groupOf, laneOf } from '../support/lane-objects.js';
import { asYaml } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
const mesh = new LocalMesh(scope);
const run = (...args) => lanemesh([...args, '--store', mesh.url]);
const apply = (...resources) => lanemesh(['apply', '-f', '-', '--store', mesh.url], { input: asYaml(resources) });
const shop = groupOf('shop', { services: ['a'] });
const gray = laneOf('gray', { ratio: 60 });
let base;

beforeAll(async () => {
  base = await mesh.serve(echoServer('base'), { service: 'a' });
  await mesh.serve(echoServer('gray'), { service: 'a', tag: 'gray' });
  await mesh.setResources(shop, gray);
});
afterAll(scope.close);

const served = async () => (await send(base.outbound, 'http://a/', { headers: { 'x-mse-tag': 'gray' } })).json().name;
const NOTICE = /was switched off at 2\S+Z, and stays off until "lanemesh switch on gray -n default"/;

test('a lane that is switched off stays off through every edit, and says so, until it is switched on', async () => {
  expect(await served()).toBe('gray');
  expect((await run('switch', 'off', 'gray', '--wait')).stdout).toMatch(NOTICE);
  expect(await served()).toBe('base');

  expect((await apply(gray)).stdout).toBe('lane/gray unchanged\n');
  expect((await apply(laneOf('gray', { ratio: 70 }))).stdout).toBe('lane/gray configured\n');
  // As the console saves it.
  const store = await mesh.store();
  const shown = async () => groupView(shop, await StoreMirror.read(store)).lanes.at(-1);
  await storeWriter(store).save(laneOf('gray', { ratio: 90 }), (await shown()).spec);
  expect(await shown()).toMatchObject({ enabled: false, spec: { enabled: true, ratio: 90 } });
  await store.update('resources', (all) => [...all, laneOf('blue', { ratio: 20 })]);

  const [status, explained, got, refused] = await Promise.all([
    run('status'),
    run('explain', 'localhost/'),
    run('get', 'lane', 'gray', '-o', 'json'),
    run('switch', 'on', 'gray'),
  ]);
  expect(status.stdout).toMatch(NOTICE);
  expect(explained.stdout).toMatch(NOTICE);
  expect(JSON.parse(got.stdout)).toEqual(laneOf('gray', { ratio: 90 }));
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/lane gray stays off: .*110/) });

  await store.update('resources', (all) => all.filter(({ metadata }) => metadata.name !== 'blue'));
  expect((await run('switch', 'on', 'lane/gray', '--wait')).stdout).toBe('lane/gray is switched on\n');
  expect(await served()).toBe('gray');
});

test('a mistake is named', async () => {
  const [noLane, noPosition] = await Promise.all([run('switch', 'off', 'grey'), run('switch', 'gray')]);
  expect(noLane).toMatchObject({ code: 1, stderr: expect.stringContaining('did you mean "gray"') });
  expect(noPosition).toMatchObject({ code: 1, stderr: expect.stringContaining('give off or on') });
});
