import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { setLogLevel } from '../../core/log.js';
import { laneOf, manifestOf } from '../../test/support/lane-objects.js';
import { Publisher } from './publisher.js';
import { steer } from '../release/rollouts/steer.js';
import { advanced, atStep } from '../release/rollouts/transitions.js';
import { StoreMirror } from '../release/store-mirror.js';

setLogLevel('error');

const rollout = { steps: [10, 50, 80].map((ratio) => ({ ratio, duration: '1h' })) };
const lane = laneOf('gray', { rollout });

/** A publisher between a store in memory and an API server that has one Lane. */
function publish({ metadata = {}, status = undefined, spec = { rollout }, rollouts = [], resources = [] }) {
  const manifest = manifestOf('Lane', 'gray', { group: 'shop', ...spec });
  const object = { ...manifest, metadata: { ...manifest.metadata, ...metadata }, status };
  const watch = new PassThrough();
  const isLanes = (path) => path.includes('/lanes?');
  const merged = (old, patch) =>
    Object.fromEntries(Object.entries({ ...old, ...patch }).filter(([, it]) => it !== null));
  const api = {
    get: async (path) => ({
      kind: 'List',
      metadata: { resourceVersion: '1' },
      items: isLanes(path) ? [structuredClone(object)] : [],
    }),
    open: async (path) => (isLanes(path) ? watch : new PassThrough()),
    async patch(_, patch) {
      object.status = merged(object.status, patch.status);
      object.metadata.annotations = merged(object.metadata.annotations, patch.metadata.annotations);
      watch.write(`${JSON.stringify({ type: 'MODIFIED', object })}\n`);
    },
  };
  const mirror = new StoreMirror();
  const documents = { resources, services: [], rollouts };
  const writes = [];
  const store = {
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
  onTestFinished(() => term.abort());
  new Publisher({ api, events, store, mirror }, term.signal);
  return { object, store, documents, writes, reasons };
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
