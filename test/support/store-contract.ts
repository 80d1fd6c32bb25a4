import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { documentNames } from '../../core/store/document-format.js';
import { openStore } from '../../core/store/open-store.js';
import { manifestOf } from './lane-objects.js';
import { root, Scope } from './processes.js';

export const instance = (fields = {}) => ({
  namespace: 'default',
  service: 'web',
  host: '127.0.0.1',
  port: 8080,
  tag: '',
  weight: 1,
  healthy: true,
  ...fields,
});

export const lane = (name) => manifestOf('Lane', name, { group: 'shop', enabled: true, fallback: 'base', priority: 0 });
export const laneGroup = (services, namespace = undefined) =>
  manifestOf(
    'LaneGroup',
    'shop',
    { services, entry: { gateway: true, services: [], trustIncoming: false } },
    namespace,
  );

const byPort = (instances) => instances.toSorted((a, b) => a.port - b.port);

/** A store listener that keeps what it is told. */
export class Seen {
  services = new Map();
  documents = {};
  /** Why each document cannot be read now. */
  problems = {};
  /** Every instance ever reported. */
  history = [];

  instances(namespace, service, instances) {
    this.services.set(`${namespace}/${service.toLowerCase()}`, instances);
    this.history.push(...instances);
  }

  document(name, items) {
    this.documents[name] = items;
    delete this.problems[name];
  }

  unreadable(name, problem) {
    this.problems[name] = problem;
  }

  of(service, namespace = 'default') {
    return byPort(this.services.get(`${namespace}/${service.toLowerCase()}`) ?? []);
  }
}

/** Opens stores that `scope` closes. */
export function storesIn(scope) {
  const open = async (url) => {
    const store = await openStore(url);
    scope.defer(() => store.close());
    return store;
  };
  const watch = async (url) => {
    const seen = Object.assign(new Seen(), { store: await open(url) });
    await seen.store.watch(seen);
    return seen;
  };
  /** Runs `code` in a process of its own, where `store` is open. */
  const inProcess = (url, code) =>
    scope.start(process.execPath, [
      '--input-type=module',
      '--eval',
      `import { openStore } from ${JSON.stringify(join(root, 'dist/core/store/open-store.js'))};
       const store = await openStore(${JSON.stringify(url)});
       ${code}`,
    ]);
  return { open, watch, inProcess };
}

/**
 * What every store must do. `emptyStore(scope)` gives the URL of one that holds nothing, and
 * `writeText(scope, url, name, text)` replaces a document as another program would.
 */
export function storeContract(emptyStore, writeText) {
  const scope = new Scope();
  const { open, watch, inProcess } = storesIn(scope);
  let url, store;
  beforeEach(async () => {
    url = await emptyStore(scope);
    store = await open(url);
  });
  afterEach(scope.close);

  test('an empty store has no instances, and each document is an empty list', async () => {
    const seen = await watch(url);
    expect(seen.history).toEqual([]);
    expect(seen.store.connected).toBe(true);
    expect(await store.instances()).toEqual([]);
    for (const name of documentNames) expect([seen.documents[name], await store.read(name)]).toEqual([[], []]);
  });

  test('a watch has reported everything, with every field, by the time it resolves', async () => {
    const instances = [
      instance({ port: 1, sidecar: { id: 'one', admin: '127.0.0.1:9' }, warmup: { since: 1e12, seconds: 60 } }),
      instance({ port: 2, host: '::1', tag: 'v1.2_gray', weight: 2.5 }),
      instance({ port: 3, weight: 0 }),
      instance({ port: 4, service: 'down', healthy: false }),
    ];
    for (const each of instances) await store.register(each);
    await store.update('resources', () => [lane('gray')]);
    await expect.poll(async () => byPort(await store.instances())).toEqual(instances);

    const seen = await watch(url);
    expect([...seen.of('web'), ...seen.of('down')]).toEqual(instances);
    expect(seen.documents.resources).toEqual([lane('gray')]);
  });

  test('a watch reports a new service, each change, and the last instance leaving', async () => {
    const seen = await watch(url);
    const [base, gray] = [instance({ port: 1 }), instance({ port: 2, tag: 'gray' })];
    const first = await store.register(base);
    await expect.poll(() => seen.of('web')).toEqual([base]);
    const second = await store.register(gray);
    await expect.poll(() => seen.of('web')).toEqual([base, gray]);
    await first.deregister();
    await expect.poll(() => seen.of('web')).toEqual([gray]);
    await second.deregister();
    await second.deregister();
    await expect.poll(() => seen.of('web')).toEqual([]);
  });

  test('an address that comes back with another tag has only that tag', async () => {
    const seen = await watch(url);
    await store.register(instance());
    await expect.poll(() => seen.of('web')).toHaveLength(1);
    await store.close();
    await expect.poll(() => seen.of('web')).toEqual([]);

    seen.history = [];
    await (await open(url)).register(instance({ tag: 'gray' }));
    await expect.poll(() => seen.of('web')).toEqual([instance({ tag: 'gray' })]);
    expect(seen.history.map(({ tag }) => tag)).not.toContain('');
  });

  test('names keep their spelling, ignore letter case, and stay apart between namespaces', async () => {
    const names = [
      ['default', 'Cart'],
      ['default', 'cart'],
      ['shop', 'cart'],
      ['a.b', 'c'],
      ['a', 'b.c'],
      ['default', '订单 a@@b/%41&~'],
    ];
    const all = names.map(([namespace, service], index) => instance({ namespace, service, port: index + 1 }));
    const seen = await watch(url);
    for (const each of all) await store.register(each);
    await expect
      .poll(() => all.slice(1).map(({ service, namespace }) => seen.of(service, namespace)))
      .toEqual([all.slice(0, 2), ...all.slice(2).map((each) => [each])]);
  });

  test('the instance of a killed process goes', async () => {
    const seen = await watch(url);
    const owner = inProcess(url, `await store.register(${JSON.stringify(instance())}); setInterval(() => {}, 1e6);`);
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
    await owner.stop('SIGKILL');
    await expect.poll(() => seen.of('web'), { timeout: 90_000 }).toEqual([]);
  });

  test.each(documentNames)('a change to %s can be read at once, and reaches a watch', async (name) => {
    const seen = await watch(url);
    for (const text of ['first', '灰度 "a+b=c&d" 100% \u0001 🚦'.repeat(5000)]) {
      const items = [{ ...lane('gray'), addedByALaterRelease: text }];
      await store.update(name, () => items);
      expect(await store.read(name)).toEqual(items);
      await expect.poll(() => seen.documents[name]).toEqual(items);
    }
  });

  test.each([
    ['{"formatVersion":2,"items":[]}', 'upgrade Lanemesh'],
    ['{"formatVersion":1,"items":[{"na', 'is not JSON'],
    ['{"formatVersion":1,"items":{}}', 'lacks formatVersion or items'],
    ['{"formatVersion":1,"items":[null]}', 'not an object'],
  ])('the document %s is reported as unreadable until it is mended, and is not overwritten', async (text, why) => {
    await store.update('rollouts', () => [lane('gray')]);
    const running = await watch(url);
    await writeText(scope, url, 'rollouts', text);
    await expect.poll(() => running.problems).toEqual({ rollouts: expect.stringContaining(why) });
    expect(running.documents.rollouts).toEqual([lane('gray')]);

    const started = await watch(url);
    expect(started.problems).toEqual(running.problems);
    expect(started.documents).toEqual({ resources: [], services: [] });
    await expect(store.read('rollouts')).rejects.toThrow(why);
    await expect(store.update('rollouts', () => [])).rejects.toThrow(why);

    await writeText(scope, url, 'rollouts', JSON.stringify({ formatVersion: 1, items: [lane('gray')] }));
    await expect.poll(() => [running.problems, started.problems]).toEqual([{}, {}]);
    expect(started.documents.rollouts).toEqual([lane('gray')]);
  });

  test('a change that throws writes nothing, and holds up no other', async () => {
    await store.update('resources', () => [lane('gray')]);
    const refusal = new Error('no');
    const refuse = () => {
      throw refusal;
    };
    await expect(store.update('resources', refuse)).rejects.toBe(refusal);
    await (await open(url)).update('resources', (items) => [...items, lane('blue')]);
    expect(await store.read('resources')).toEqual([lane('gray'), lane('blue')]);
  });

  test('concurrent writers lose nothing', async () => {
    const writers = [store, store, await open(url), await open(url)];
    const names = await Promise.all(
      writers.map(async (writer, index) => {
        const mine = [`${index}-a`, `${index}-b`];
        for (const name of mine) await writer.update('resources', (items) => [...items, lane(name)]);
        return mine;
      }),
    );
    expect((await store.read('resources')).map(({ metadata }) => metadata.name).sort()).toEqual(names.flat());
  });

  test('a writer that is killed in the middle of a change holds up no other', async () => {
    const writer = inProcess(url, `await store.update('resources', () => process.kill(process.pid, 'SIGKILL'));`);
    expect(await writer.exited).toBe('SIGKILL');
    await store.update('resources', (items) => [...items, lane('gray')]);
    expect(await store.read('resources')).toEqual([lane('gray')]);
  });

  test('closing deregisters, stops reporting, and lets the process end', async () => {
    const [closed, seen] = [await watch(url), await watch(url)];
    await closed.store.close();
    const owner = inProcess(
      url,
      `await store.watch({ instances() {}, document() {} });
       await store.register(${JSON.stringify(instance())});
       process.stdin.resume().on('end', () => store.close());`,
    );
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
    owner.child.stdin.end();
    expect(await owner.exited).toBe(0);
    await expect.poll(() => seen.of('web'), { timeout: 10_000 }).toEqual([]);
    expect(closed.history).toEqual([]);
  });
}
