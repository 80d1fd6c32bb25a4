import { setMaxListeners } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { setLogLevel } from '../../core/log.js';
import { revisionOf } from '../../core/lanes/rollout-state.js';
import { groupOf, laneOf, manifestOf } from '../../test/support/lane-objects.js';
import { scopeForEachTest } from '../../test/support/test-scope.js';
import { Publisher } from './publisher.js';
import { switchLane } from '../release/changes/switch-lane.js';
import { steer } from '../release/rollouts/steer.js';
import { advanced, atStep } from '../release/rollouts/transitions.js';
import { StoreMirror } from '../release/store-mirror.js';

setLogLevel('error');

const scope = scopeForEachTest();
const rollout = { steps: [10, 50, 80].map((ratio) => ({ ratio, duration: '1h' })) };
const lane = laneOf('gray', { rollout });

/** A publisher between a store in memory and an API server that has one Lane. */
function publish({
  metadata = {},
  status = undefined,
  spec = { rollout },
  rollouts = [],
  resources = [],
  mirror = new StoreMirror(),
}) {
  const manifest = manifestOf('Lane', 'gray', { group: 'shop', ...spec });
  const object = { ...manifest, metadata: { ...manifest.metadata, generation: 1, ...metadata }, status };
  const watch = new PassThrough();
  const isLanes = (path) => path.includes('/lanes?');
  const merged = (old, patch) =>
    Object.fromEntries(Object.entries({ ...old, ...patch }).filter(([, it]) => it !== null));
  const statuses = [];
  const api = {
    get: async (path) => ({
      kind: 'List',
      metadata: { resourceVersion: '1' },
      items: isLanes(path) ? [structuredClone(object)] : [],
    }),
    open: async (path) => (isLanes(path) ? watch : new PassThrough()),
    async patch(_, patch) {
      object.status = merged(object.status, patch.status);
      statuses.push(object.status);
      object.metadata.annotations = merged(object.metadata.annotations, patch.metadata.annotations);
      watch.write(`${JSON.stringify({ type: 'MODIFIED', object })}\n`);
    },
  };
  const documents = { resources, services: [], rollouts };
  const writes = [];
  const store = {
    spreadMs: 0,
    read: async (name) => documents[name],
    async update(name, change) {
      writes.push(name);
      mirror.document(name, (documents[name] = change(documents[name])));
    },
  };
  mirror.document('rollouts', rollouts);
  mirror.markComplete();
  const reasons = [];
  const events = { record: async (_object, _type, reason) => void reasons.push(reason) };
  const term = new AbortController();
  setMaxListeners(0, term.signal);
  onTestFinished(() => term.abort());
  new Publisher({ api, events, store, mirror }, term.signal);
  const edit = (change) => {
    object.spec = { ...object.spec, ...change };
    object.metadata.generation++;
    watch.write(`${JSON.stringify({ type: 'MODIFIED', object })}\n`);
  };
  return { object, store, documents, writes, reasons, statuses, edit };
}

async function rolledBackStatus() {
  const { object, store } = publish({ rollouts: [atStep(lane, 1, 0)] });
  await steer(store, lane, 'abort');
  await expect.poll(() => object.status?.rollout).toBe('RolledBack 2/3');
  return object.status;
}

test('a rollback is put back in an emptied store before its lane is', async () => {
  const { documents, writes } = publish({ status: await rolledBackStatus() });
  await expect.poll(() => writes).toEqual(['rollouts', 'resources']);
  expect(documents.rollouts).toMatchObject([{ phase: 'RolledBack', step: 1, message: 'Aborted by a person' }]);
});

test('a rollback overrules an engine that started afresh, but not a retry', async () => {
  const status = await rolledBackStatus();
  const { documents, store } = publish({ status, rollouts: [atStep(lane, 0, 0)] });
  await expect.poll(() => documents.rollouts[0].phase).toBe('RolledBack');

  const later = publish({ status, rollouts: [advanced(lane, await steer(store, lane, 'retry'), 0)] });
  await expect.poll(() => later.object.status.rollout).toBe('Progressing 2/3');
  expect([later.object.status.rollback, later.writes]).toEqual([undefined, ['resources']]);
});

test('a rollback is not put back for a new revision, or over a lane from lanemesh apply', async () => {
  const status = await rolledBackStatus();
  const revised = publish({ status, spec: { rollout: { ...rollout, revision: 'v2' } } });
  await expect.poll(() => revised.object.status.rollout).toBe('Pending 1/3');
  const taken = publish({ status, resources: [lane] });
  await expect.poll(() => taken.reasons).toContain('NameTaken');
  expect([revised.documents.rollouts, taken.documents.rollouts]).toEqual([[], []]);
});

test.each([
  ['kubectl-annotate', 'Update', 'RolloutSteered', 1],
  ['kustomize-controller', 'Apply', 'RolloutNotSteered', 0],
  ['helm', 'Update', 'RolloutNotSteered', 0],
])('an annotation that %s set by %s gives %s', async (manager, operation, reason, step) => {
  const fieldsV1 = { 'f:metadata': { 'f:annotations': { 'f:lanemesh.io/rollout': {} } } };
  const { documents, reasons } = publish({
    metadata: { annotations: { 'lanemesh.io/rollout': 'promote' }, managedFields: [{ manager, operation, fieldsV1 }] },
    rollouts: [atStep(lane, 0, 0)],
  });
  await expect.poll(() => reasons[0]).toBe(reason);
  expect(documents.rollouts[0].step).toBe(step);
  expect(documents.resources[0].metadata).not.toHaveProperty('managedFields');
});

const shop = groupOf('shop', { services: ['a'] });
const grayInstance = {
  namespace: 'default',
  service: 'a',
  host: '10.0.0.1',
  port: 80,
  tag: 'gray',
  weight: 1,
  healthy: true,
};
const inForceIn = (status) => status?.conditions.find(({ type }) => type === 'InForce');

/** Registers a sidecar whose metrics the test writes. Without `metrics`, its admin port answers 503. */
async function sidecarIn(mirror, service, namespace = 'default') {
  const sidecar = { metrics: undefined, asked: 0 };
  const server = createServer((_, response) => {
    sidecar.asked++;
    response.writeHead(sidecar.metrics ? 200 : 503).end(`lanemesh_store_connected 1\n${sidecar.metrics}\n`);
  });
  const admin = `127.0.0.1:${await scope.listen(server)}`;
  const address = { host: '127.0.0.1', port: 80 };
  const instance = { namespace, service, ...address, tag: '', weight: 1, healthy: true, sidecar: { id: '1', admin } };
  mirror.instances(namespace, service, [instance]);
  return sidecar;
}

test('InForce holds once every proxy that matters routes by this version, and then stays', async () => {
  const mirror = new StoreMirror();
  const [a] = await Promise.all([sidecarIn(mirror, 'a'), sidecarIn(mirror, 'silent', 'elsewhere')]);
  const { object, store, documents, statuses, edit } = publish({ spec: { ratio: 5 }, resources: [shop], mirror });
  const condition = () => inForceIn(object.status);
  const current = () => `lanemesh_config_revision ${revisionOf(documents.resources)}`;
  const askedAgain = async () => {
    const { asked } = a;
    await expect.poll(() => a.asked).toBeGreaterThan(asked + 1);
  };
  await expect.poll(() => condition()?.reason).toBe('ProxyUnseen');
  expect(condition().message).toMatch(/^cannot read the metrics of the sidecar of a at 127.0.0.1:80 \(.* 503\)$/);

  a.metrics = `${current()}\nlanemesh_lanes_changing{namespace="default",group="shop"} 1`;
  await askedAgain();
  await expect
    .poll(condition)
    .toMatchObject({ status: 'False', message: 'waiting for the sidecar of a at 127.0.0.1:80' });

  // The proxy stays one unrelated change behind, and is busy with another group.
  const behind = current();
  await store.update('resources', (all) => [groupOf('other', { services: ['x'] }), ...all]);
  a.metrics = `${behind}\nlanemesh_lanes_changing{namespace="default",group="other"} 1`;
  await expect.poll(condition).toMatchObject({ status: 'True', observedGeneration: 1 });

  statuses.length = 0;
  const b = await sidecarIn(mirror, 'b');
  await store.update('resources', (all) => all.slice(1));
  mirror.instances('default', 'a', [...mirror.registered.filter(({ service }) => service === 'a'), grayInstance]);
  await expect.poll(() => object.status.instances).toBe(1);
  expect(statuses.map((status) => inForceIn(status).status)).not.toContain('False');

  edit({ ratio: 6 });
  await expect.poll(() => documents.resources.at(-1).spec.ratio).toBe(6);
  b.metrics = current();
  await askedAgain();
  expect(condition()).toMatchObject({ status: 'False', observedGeneration: 2 });
  a.metrics = current();
  await expect.poll(condition).toMatchObject({ status: 'True', observedGeneration: 2 });

  const successorsMirror = new StoreMirror();
  await sidecarIn(successorsMirror, 'a');
  const successor = publish({ ...object, resources: documents.resources, mirror: successorsMirror });
  await expect.poll(() => successor.object.status.instances).toBe(0);
  expect(inForceIn(successor.object.status).status).toBe('True');
});

test('a lane is not in force without its group', async () => {
  const { object } = publish({ spec: {} });
  await expect.poll(() => inForceIn(object.status)).toMatchObject({ status: 'False', reason: 'MissingGroup' });
});

test.each([{ ratio: 5 }, { rollout }])(
  'a lane that was switched off stays off until it is switched on: %j',
  async (spec) => {
    const written = laneOf('gray', spec);
    const resources = [shop, { ...written, metadata: { ...written.metadata, managedBy: 'kubernetes' } }];
    // No controller runs yet.
    await switchLane(
      { update: async (_, change) => resources.splice(0, 2, ...change(resources)) },
      written.metadata,
      'off',
    );

    const { object, documents, edit } = publish({ spec, resources });
    const ready = ({ status }) => status?.conditions.find(({ type }) => type === 'Ready');
    await expect.poll(() => ready(object)?.reason).toBe('SwitchedOff');
    edit({ priority: 7 });
    await expect.poll(() => documents.resources[1].spec).toMatchObject({ priority: 7, enabled: false });
    expect(object.status.enabled).toBe(false);

    const afterLoss = publish({ ...object, resources: [shop] });
    await expect.poll(() => afterLoss.documents.resources[1]?.spec.enabled).toBe(false);

    await switchLane(afterLoss.store, written.metadata, 'on');
    await expect.poll(() => afterLoss.object.status.enabled).toBe(true);
    expect(afterLoss.object.status).not.toHaveProperty('switchedOffAt');
    expect(afterLoss.documents.resources[1].spec).toEqual(laneOf('gray', { ...spec, priority: 7 }).spec);
  },
);
