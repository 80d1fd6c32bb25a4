// A later release has written a document in a format that this one cannot read.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { atStep, inPhase } from '../../controller/release/rollouts/transitions.js';
import { openStore } from '../../core/store/open-store.js';
import { writeWhole } from '../../core/store/write-whole.js';
import { send } from '../support/http.js';
import { groupOf, laneOf } from '../support/lane-objects.js';
import { bin, lanemesh, Scope } from '../support/processes.js';
import { publishCluster } from '../support/published-cluster.js';
import { instance } from '../support/store-contract.js';

const scope = new Scope();
const shop = groupOf('shop', { services: ['web'] });
const gray = laneOf('gray', { rollout: { steps: [{ ratio: 10, duration: '1h' }] } });
const rolledBack = inPhase(atStep(gray, 0, 0), 'RolledBack', 'Aborted by a person', 0);
const tooNew = expect.stringMatching(/"rollouts" document has format version 2.*upgrade Lanemesh/);
let folder, url;

const write = (name, formatVersion, items) =>
  writeWhole(join(folder, `${name}.json`), JSON.stringify({ formatVersion, items }));
const stored = (name) => JSON.parse(readFileSync(join(folder, `${name}.json`), 'utf8'));

beforeEach(async () => {
  folder = scope.folder();
  url = `dir:${folder}`;
  const store = await openStore(url);
  scope.defer(() => store.close());
  await store.register(instance({ port: 1 }));
  await store.register(instance({ port: 2, tag: 'gray' }));
  await write('rollouts', 2, [rolledBack]);
});
afterEach(scope.close);

async function startConsole() {
  const flags = ['--listen', '127.0.0.1:0', '--scrape-interval', '100ms', '--store', url];
  const server = scope.start(process.execPath, [bin, 'console', ...flags]);
  const port = Number((await server.printed(/127\.0\.0\.1:(\d+)/))[1]);
  return {
    overview: async () => (await send(port, '/api/overview')).json(),
    async explain() {
      const headers = { 'content-type': 'application/json' };
      return (await send(port, '/api/explain', { method: 'POST', headers, body: '{"url":"/"}' })).json();
    },
  };
}

test('the console names the document, and shows and explains no lane until it can be read', async () => {
  await write('resources', 1, [shop, gray]);
  const { overview, explain } = await startConsole();
  await expect.poll(overview, { timeout: 10_000 }).toMatchObject({
    loaded: false,
    groups: [],
    unreadable: [{ document: 'rollouts', problem: tooNew }],
    findings: [{ check: 'store', problem: tooNew }],
  });
  expect(await explain()).toEqual({ error: tooNew });
  expect(stored('rollouts')).toEqual({ formatVersion: 2, items: [rolledBack] });

  const known = { loaded: true, groups: [{ lanes: [{ enabled: false, rollout: { phase: 'RolledBack' } }] }] };
  await write('rollouts', 1, [rolledBack]);
  await expect.poll(overview).toMatchObject({ ...known, unreadable: [], findings: [] });

  await write('rollouts', 2, []);
  await expect.poll(overview).toMatchObject({ ...known, unreadable: [{ document: 'rollouts' }] });
  expect(await explain()).toEqual({ error: tooNew });
});

test('a rollout holds while its lane cannot be read', async () => {
  await write('resources', 1, [shop, gray]);
  await write('rollouts', 1, []);
  await startConsole();
  await expect.poll(() => stored('rollouts').items).toMatchObject([{ phase: 'Progressing' }]);
  await write('resources', 2, []);
  await expect
    .poll(() => stored('rollouts').items, { timeout: 10_000 })
    .toMatchObject([{ holding: true, message: expect.stringContaining('"resources" document') }]);
});

test('status, explain, rollout and the doctor fail, and say why', async () => {
  await write('resources', 1, [shop, gray]);
  const run = (...args) => lanemesh([...args, '--store', url]);
  for (const args of [['status'], ['explain', 'localhost/'], ['rollout', 'retry', 'gray']]) {
    expect(await run(...args)).toMatchObject({ code: 1, stdout: '', stderr: tooNew });
  }
  const { code, stdout } = await run('doctor', '-o', 'json');
  expect(code).toBe(1);
  expect(JSON.parse(stdout).findings).toMatchObject([
    { check: 'store', problem: tooNew, remedy: expect.stringContaining('restore the document') },
  ]);
});

test('the controller shows no lane as Ready, says nothing of its rollout, and leaves the document alone', async () => {
  const statusOf = await publishCluster(scope, url, [shop, gray]);
  await expect.poll(() => statusOf('Lane', 'gray')).toBeDefined();
  const status = statusOf('Lane', 'gray');
  expect(status.ready).toMatchObject({ status: 'False', reason: 'StoreUnreadable', message: tooNew });
  expect(status).not.toHaveProperty('rollout');
  expect(stored('rollouts')).toEqual({ formatVersion: 2, items: [rolledBack] });

  await write('rollouts', 1, [rolledBack]);
  await expect.poll(() => statusOf('Lane', 'gray').ready.reason).toBe('RolledBack');
});
