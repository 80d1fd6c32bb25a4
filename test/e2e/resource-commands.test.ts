import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { openStore } from '../../core/store/open-store.js';
import { groupOf, laneOf, manifestOf } from '../support/lane-objects.js';
import { lanemesh, root, Scope } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

const manual = readFileSync(join(root, 'docs/resources.md'), 'utf8');
const example = /```yaml\n(.*?)```/s.exec(manual)[1];
const shop = groupOf('shop', { services: ['a'] });

async function project(resources = []) {
  const cwd = scope.folder();
  const store = await openStore(`dir:${join(cwd, '.lanemesh')}`);
  scope.defer(() => store.close());
  await store.update('resources', () => resources);
  const run = (line, input = '') => lanemesh(line.split(' '), { cwd, input });
  return { cwd, store, run, stored: () => store.read('resources') };
}

test("the manual's example is applied, listed and deleted", async () => {
  const { run, stored } = await project();
  const withService = `${example}---\n{apiVersion: v1, kind: Service, metadata: {name: web}}`;
  expect(await run('apply -n team -f -', withService)).toEqual({
    code: 0,
    stdout: 'lanegroup/shop created\nlane/gray created\n',
    stderr: '<stdin>:19: skipped Service web: not a Lanemesh resource\n',
  });
  expect((await run('get all gray -A')).stdout).toMatch(
    /team +gray +shop +gray +true +base +0 +header canary equals gray; 30%; sticky by cookie uid\n/,
  );
  expect((await run('delete -n team -f -', example.replace('group:', 'gruop:'))).stdout).toBe(
    'lanegroup/shop deleted\nlane/gray deleted\n',
  );
  expect(await stored()).toEqual([]);
});

test.each(['yaml', 'json'])('apply reads back what get -o %s prints', async (format) => {
  const match = { any: [{ header: 'id', in: ['00000002', 'on', '1e3', 'null', '', 'a: b\n', '灰'] }] };
  const resources = [shop, laneOf('gray', { match, routes: [{ host: '*.a.test', ratio: 0.5 }] })];
  const { stdout } = await (await project(resources)).run(`get -o ${format}`);
  const copy = await project([shop]);
  expect((await copy.run('apply -f -', stdout)).stdout).toBe('lanegroup/shop unchanged\nlane/gray created\n');
  expect(await copy.stored()).toEqual(resources);
});

test('a bad file gets the messages in the manual, and changes nothing', async () => {
  const { cwd, run, stored } = await project();
  const bad = example
    .replace('group: shop', 'group: shpo')
    .replace('equals', 'eqauls')
    .replace('ratio: 30', 'ratio: 130');
  writeFileSync(join(cwd, 'lanes.yaml'), bad);
  expect(await run('apply -f lanes.yaml')).toEqual({
    code: 1,
    stdout: '',
    stderr: /```text\n(.*?)```/s.exec(manual)[1],
  });
  expect(await stored()).toEqual([]);
});

test('of two applies that fit alone but not together, one is refused', async () => {
  const { run, stored } = await project([shop]);
  const results = await Promise.all(
    ['a', 'b'].map((name) => run('apply -f -', JSON.stringify(laneOf(name, { ratio: 60 })))),
  );
  expect(results.map(({ code }) => code).sort()).toEqual([0, 1]);
  expect(results.find(({ code }) => code).stderr).toContain('add up to 120');
  expect(await stored()).toHaveLength(2);
});

test('apply leaves alone what Kubernetes owns', async () => {
  const owned = { ...shop, metadata: { ...shop.metadata, managedBy: 'kubernetes' } };
  const { run, stored } = await project([owned]);
  const changed = JSON.stringify(manifestOf('LaneGroup', 'shop', { services: ['b'] }));
  expect((await run('apply -f -', changed)).stderr).toContain('use kubectl apply');
  expect(await stored()).toEqual([owned]);
});

test('validate confirms the group of a lone lane only against a store', async () => {
  const { run } = await project();
  const lane = JSON.stringify(laneOf('gray'));
  expect(await run('validate -f -', lane)).toMatchObject({ code: 0, stderr: expect.stringContaining('not checked') });
  expect(await run('validate -f - --store dir:.lanemesh', lane)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no LaneGroup "shop"'),
  });
});

test('a group goes only with its lanes', async () => {
  const elsewhere = laneOf('gray', {}, 'team');
  const { run, stored } = await project([shop, laneOf('gray'), elsewhere]);
  const { code, stderr } = await run('delete lanegroup/shop lane/grey');
  expect(code).toBe(1);
  expect(stderr).toMatch(/no Lane "grey" in namespace default; did you mean "gray"\?\n.*still has lanes \(gray\)/);
  expect(await stored()).toHaveLength(3);
  expect((await run('delete lanegroup shop --cascade')).code).toBe(0);
  expect(await stored()).toEqual([elsewhere]);
});

test('get instances lists those of a service', async () => {
  const { run, store } = await project();
  for (const [service, tag, port] of [
    ['a', 'gray', 2],
    ['a', '', 1],
    ['b', '', 3],
  ]) {
    await store.register({ namespace: 'default', service, tag, host: '127.0.0.1', port, weight: 1, healthy: true });
  }
  expect((await run('get instances A')).stdout.replace(/ +/g, ' ')).toBe(
    'SERVICE TAG ADDRESS WEIGHT HEALTHY SIDECAR\na base 127.0.0.1:1 1 true false\na gray 127.0.0.1:2 1 true false\n',
  );
});

test("kubectl's short names work", async () => {
  const { run } = await project([shop, laneOf('gray')]);
  const { items } = JSON.parse((await run('get lg,ln,lmp -o json')).stdout);
  expect(items.map(({ kind }) => kind)).toEqual(['LaneGroup', 'Lane']);
});

test.each(['get', 'status', 'delete lane gray'])('%s says when the folder of its store is missing', async (line) => {
  const { run } = await project([shop, laneOf('gray')]);
  expect((await run(`${line} --store dir:typo`)).stderr).toContain('the store dir:typo does not exist');
  expect((await run(line)).stderr).toBe('');
});

test("help gives a command's flags, and marks those that it needs", async () => {
  const { stdout } = await lanemesh(['help', 'inject']);
  expect(stdout.match(/--[\w-]+(?=.*\(required\)$)/gm)).toEqual(['--store']);
});
