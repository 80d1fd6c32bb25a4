import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Scope } from '../../test/support/processes.js';
import { instance, lane, Seen } from '../../test/support/store-contract.js';
import { log } from '../log.js';
import { withSavedState } from './saved-state.js';

const scope = new Scope();
let file, warn;
beforeEach(() => {
  file = join(scope.folder(), 'state', 'store.json');
  warn = vi.spyOn(log, 'warn').mockImplementation(() => undefined);
});
afterEach(async () => {
  vi.useRealTimers();
  await scope.close();
  vi.restoreAllMocks();
});

const base = instance({ port: 1, sidecar: { id: 'base' } });
const gray = instance({ port: 2, tag: 'gray', sidecar: { id: 'gray' } });
const other = instance({ service: 'other', port: 3 });

/** A watch over a store that the test plays. */
function watch(settleMs = undefined) {
  const inner = { settleMs, register() {}, instances() {}, read() {}, update() {}, close() {} };
  const watched = new Promise((started) => {
    inner.watch = (listener) => new Promise((ready) => started({ listener, ready }));
  });
  const store = withSavedState(inner, file);
  scope.defer(() => store.close());
  const seen = new Seen();
  const resolved = store.watch(seen);
  /** `resources` is the document, or the reason why it cannot be read. */
  async function deliver(services, resources = undefined) {
    const { listener, ready } = await watched;
    for (const [name, instances] of Object.entries(services)) listener.instances('default', name, instances);
    if (typeof resources === 'string') listener.unreadable('resources', resources);
    else if (resources) listener.document('resources', resources);
    ready();
    await resolved;
    await new Promise(setImmediate);
  }
  return { store, seen, resolved, deliver };
}

async function save() {
  const first = watch();
  await first.deliver({ web: [base, gray], other: [other] }, [lane('gray')]);
  await first.store.close();
}

test('starts from the saved state while the store is away, and drops what vanished meanwhile', async () => {
  await save();
  const { seen, resolved, deliver } = watch();
  await resolved;
  expect(seen.of('web')).toEqual([base, gray]);
  expect(seen.documents.resources).toEqual([lane('gray')]);

  await deliver({ web: [base] }, []);
  expect([seen.of('web'), seen.of('other'), seen.documents.resources]).toEqual([[base], [], []]);
});

test('keeps saved instances while a store that restarted empty fills up again', async () => {
  await save();
  const { seen, resolved, deliver } = watch(30_000);
  await resolved;
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });

  await deliver({ web: [base, instance({ port: 2, application: true })] }, []);
  expect(seen.of('web')).toEqual([base, gray]);
  expect(seen.documents.resources).toEqual([lane('gray')]);

  await deliver({ web: [gray] });
  expect(seen.of('web'), 'an instance that came back and then left goes at once').toEqual([gray]);
  expect(seen.of('other')).toEqual([other]);
  vi.advanceTimersByTime(30_000);
  expect([seen.of('other'), seen.documents.resources]).toEqual([[], []]);
});

test('does not keep an address that has passed to another sidecar', async () => {
  await save();
  const { seen, deliver } = watch(30_000);
  await deliver({ third: [instance({ service: 'third', port: 2, sidecar: { id: 'new' } })] }, []);
  expect(seen.of('web')).toEqual([base]);
});

test('never shows an old state when the store answers', async () => {
  await save();
  utimesSync(file, 0, 0);
  const { seen, deliver } = watch(30_000);
  await deliver({ web: [base] }, []);
  expect(seen.history).toEqual([base]);
});

test.each([undefined, 30_000])('stands no saved copy in for an unreadable document (settleMs %s)', async (settleMs) => {
  await save();
  const { seen, deliver } = watch(settleMs);
  await deliver({ web: [base] }, 'too new');
  expect([seen.documents.resources, seen.problems]).toEqual([undefined, { resources: 'too new' }]);

  await deliver({}, [lane('blue')]);
  expect([seen.documents.resources, seen.problems]).toEqual([[lane('blue')], {}]);
});

test('remembers that a document was unreadable when it starts again with the store away', async () => {
  const first = watch();
  await first.deliver({ web: [base] }, [lane('gray')]);
  await first.deliver({}, 'too new');
  expect(first.seen.problems).toEqual({ resources: 'too new' });
  await first.store.close();

  const { seen, resolved } = watch();
  await resolved;
  expect([seen.documents.resources, seen.problems]).toEqual([undefined, { resources: 'too new' }]);
});

test('saves changes without being closed', async () => {
  const { deliver } = watch();
  await deliver({ web: [base] }, []);
  await deliver({ web: [gray] });
  await expect
    .poll(() => JSON.parse(readFileSync(file, 'utf8')))
    .toMatchObject({ formatVersion: 1, instances: [gray] });
});

test.each([
  '',
  '{"formatVersion":1,"instances":[{"serv',
  'null',
  '{"formatVersion":2,"instances":[]}',
  '{"formatVersion":1,"instances":[null]}',
  '{"formatVersion":1,"instances":[],"documents":{"resources":7}}',
])('warns of the damaged file %j, and replaces it', async (text) => {
  await save();
  writeFileSync(file, text);
  const { store, deliver } = watch();
  await deliver({ web: [gray] }, []);
  await store.close();
  expect(warn).toHaveBeenCalledWith('ignoring the saved state', expect.anything());
  expect(JSON.parse(readFileSync(file, 'utf8')).instances).toEqual([gray]);
});

test('works on, with a warning, when the file cannot be written', async () => {
  writeFileSync(join(file, '..'), 'a file where the folder should be');
  const { store, seen, deliver } = watch();
  await deliver({ web: [base] }, []);
  await store.close();
  expect(seen.of('web')).toEqual([base]);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('cannot save state'), expect.anything());
});
