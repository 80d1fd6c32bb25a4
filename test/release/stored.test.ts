import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from 'vitest';
import { withKeptRollbacks } from '../../controller/operator/kept-rollback.js';
import { startOf } from '../../core/store/dir/is-running.js';
import { openStore } from '../../core/store/open-store.js';
import { echoServer, send } from '../support/http.js';
import { asYaml, Mesh } from '../support/mesh.js';
import { simulatedNacos } from '../support/nacos.js';
import { Scope } from '../support/processes.js';
import { cachedRequests, releases } from './fixtures.js';

const DOCUMENTS = ['resources', 'services', 'rollouts'];

const scope = new Scope();
afterEach(scope.close);

/** A Nacos that answers queries from recorded services and configs, and from nothing else. Gives its store URL. */
async function recordedNacos(groups, configOf) {
  const answers = {
    ServiceListRequest: ({ groupName }) => ({ serviceNames: Object.keys(groups[groupName] ?? {}) }),
    ServiceQueryRequest: ({ groupName, serviceName }) => ({ serviceInfo: { hosts: groups[groupName]?.[serviceName] } }),
    ConfigQueryRequest: ({ group, dataId }) => ({ content: configOf(group, dataId) }),
  };
  const { grpcPort } = await simulatedNacos(scope, ({ type, body }) => ({
    type: 'Response',
    body: { resultCode: 200, ...answers[type]?.(body) },
  }));
  return `nacos://127.0.0.1:${grpcPort}?grpcOffset=0`;
}

describe.each(releases())('what release $commit stored', (release) => {
  const routes = release.json('given/routes.json');
  const uncachedRoutes = routes.filter(({ kind }) => kind === 'Ingress');
  const instanceFiles = readdirSync(release.path('stored/store/instances')).map((name) => ({
    name,
    text: release.text(`stored/store/instances/${name}`),
  }));
  const instances = instanceFiles.map(({ text }) => JSON.parse(text).instance);
  const base = instances.find(({ service, tag }) => service === 'shop' && tag === '');

  function copyOf(folder) {
    const copy = scope.folder();
    cpSync(release.path(folder), copy, { recursive: true });
    return copy;
  }

  /** The recorded ports are nobody's now. Gives a function that replaces each, in a file's text, by a live one. */
  async function livePorts(basePort?) {
    const legacyPort = release.json('stored/store/services.json').items[0].endpoints[0].ports.http;
    const ports = new Map([[legacyPort, await scope.listen(echoServer('legacy'))]]);
    for (const { port, tag } of instances) ports.set(port, await scope.listen(echoServer(tag || 'base')));
    if (basePort) ports.set(base.port, basePort);
    return (text) =>
      text.replace(/("port"|"http"):(\d+)/g, (_, key, port) => `${key}:${ports.get(Number(port)) ?? port}`);
  }

  /** A store with the recorded documents and, if `withInstances`, the instance files as this process's own. */
  function folderStore({ withInstances = true, edit = (text) => text } = {}) {
    const folder = scope.folder();
    for (const name of DOCUMENTS)
      writeFileSync(join(folder, `${name}.json`), edit(release.text(`stored/store/${name}.json`)));
    mkdirSync(join(folder, 'instances'));
    for (const { name, text } of withInstances ? instanceFiles : []) {
      // A file counts only while the process that it names is running.
      const own = text.replace(/"started":"\d+"/, `"started":"${startOf(process.pid) ?? ''}"`);
      writeFileSync(join(folder, 'instances', name.replace(/^\d+/, String(process.pid))), edit(own));
    }
    return `dir:${folder}`;
  }

  /** Every document comes out whole, and `get` lists what the release's own listed. */
  async function expectReadWhole(url, documentOf, listings) {
    const store = await openStore(url);
    scope.defer(() => store.close());
    for (const name of DOCUMENTS) expect(await store.read(name)).toEqual(release.json(documentOf(name)).items);
    const list = async (what) => JSON.parse(await new Mesh(scope, url).run(['get', what, '-A', '-o', 'json']));
    expect(await list('all')).toMatchObject(release.json(`${listings}/resources.json`));
    expect(await list('instances')).toMatchObject(release.json(`${listings}/instances.json`));
    return store;
  }

  /** The proxies go by the lanes, the rollback, the Plugin and the Kubernetes Service that were recorded. */
  async function expectRouting(gateway, sidecar) {
    for (const proxy of [gateway, sidecar]) {
      expect((await proxy.config()).lanes).toMatchObject(release.json('read/dir/config.json').lanes);
    }
    const { port } = gateway;
    const ask = (path, headers) => send(port, path, { headers: { host: 'shop.example', ...headers } });
    const servedBy = async (path, headers = {}) => (await ask(path, headers)).json().name;
    expect(await servedBy('/')).toBe('base');
    expect(await servedBy('/', { 'x-canary': 'gray' })).toBe('gray');
    expect(await servedBy('/', { cookie: 'user=ann' })).toBe('gray');
    expect(await servedBy('/?build=v2')).toBe('gray');
    expect(await servedBy('/', { 'x-canary': 'blue' })).toBe('base');
    const body = JSON.stringify({ model: 'm', messages: [{ role: 'user', content: 'forbidden' }] });
    const denied = await send(port, '/', { method: 'POST', headers: { host: 'chat.example' }, body });
    expect(denied.text).toContain('content_filter');
    const called = await send(sidecar.outbound, 'http://legacy/', { headers: { host: 'legacy' } });
    expect(called.json().name).toBe('legacy');
  }

  test("a folder's documents and instances are read whole", async () => {
    const store = await expectReadWhole(folderStore(), (name) => `stored/store/${name}.json`, 'read/dir');
    expect(await store.instances()).toEqual(expect.arrayContaining(instances));
  });

  test('a gateway and a sidecar route by that folder', async () => {
    const mesh = new Mesh(scope, folderStore({ edit: await livePorts() }));
    const app = await scope.listen(echoServer());
    const [gateway, sidecar] = await Promise.all([
      mesh.gateway(uncachedRoutes),
      mesh.sidecar({ service: 'caller', app }),
    ]);
    await expectRouting(gateway, sidecar);
  });

  test('the same manifests change nothing in it, and its rollouts can be steered', async () => {
    const url = folderStore({ withInstances: false });
    const mesh = new Mesh(scope, url);
    const document = (name) => JSON.parse(readFileSync(join(url.slice('dir:'.length), `${name}.json`), 'utf8'));
    await mesh.run(['apply', '-f', '-'], { input: asYaml(release.json('given/resources.json')) });
    expect(document('resources')).toEqual(release.json('stored/store/resources.json'));

    await mesh.run(['rollout', 'promote', 'paused']);
    const [paused, aborted] = release.json('stored/store/rollouts.json').items;
    const { formatVersion, items } = document('rollouts');
    expect(formatVersion).toBe(1);
    expect(items).toContainEqual(aborted);
    expect(items).toContainEqual(expect.objectContaining({ lane: paused.lane, step: paused.step + 1 }));
  });

  test("Nacos's configs and instances are read whole", async () => {
    const groups = release.json('stored/nacos/naming.json');
    const url = await recordedNacos(groups, (group, dataId) => release.text(`stored/nacos/${group}/${dataId}`));
    const store = await expectReadWhole(url, (name) => `stored/nacos/LANEMESH/lanemesh.${name}.json`, 'read/nacos');
    const read = await store.instances();
    for (const { ip, port, weight, metadata } of groups.LANEMESH['shop.default']) {
      const { formatVersion, at, ...details } = JSON.parse(metadata['lanemesh.io/instance']);
      expect(read).toContainEqual(expect.objectContaining({ host: ip, port, weight, ...details }));
    }
  });

  test('with the store away, a gateway and a sidecar start from their saved state, and the sidecar keeps its id', async () => {
    const file = join(scope.folder(), 'not-a-folder');
    writeFileSync(file, '');
    const mesh = new Mesh(scope, `dir:${file}/store`);
    const stateFrom = (folder, edit) => {
      const state = copyOf(folder);
      writeFileSync(join(state, 'store.json'), edit(release.text(`${folder}/store.json`)));
      return ['--state-dir', state];
    };
    const app = await scope.listen(echoServer('base'));
    const sidecar = await mesh.sidecar({
      service: 'shop',
      app,
      flags: stateFrom('stored/sidecar-state', await livePorts()),
    });
    // The gateway names the recorded id in each request, and the sidecar refuses a request for any id but its own.
    const flags = stateFrom('stored/gateway-state', await livePorts(sidecar.inbound));
    const gateway = await mesh.gateway(uncachedRoutes, { flags });
    await expectRouting(gateway, sidecar);
  });

  test('the disk caches of a gateway and of a sidecar give hits, each lane its own', async () => {
    const mesh = new Mesh(scope, folderStore({ withInstances: false }));
    const app = await scope.listen(echoServer('live'));
    const cacheOf = (folder) => {
      const state = scope.folder();
      cpSync(release.path(`${folder}/cache`), join(state, 'cache'), { recursive: true });
      return ['--state-dir', state];
    };
    const [caching, plain] = await Promise.all([
      mesh.gateway(routes, { flags: cacheOf('stored/gateway-state') }),
      mesh.gateway(uncachedRoutes),
      mesh.sidecar({ service: 'shop', app, flags: cacheOf('stored/sidecar-state') }),
      mesh.sidecar({ service: 'shop', tag: 'gray', app }),
    ]);
    await mesh.settled();
    const outcome = (response) => [response.headers['apisix-cache-status'], response.json().data];

    expect(outcome(await cachedRequests.page(caching.port, { 'x-canary': 'gray' }))).toEqual(['HIT', 'recorded gray']);
    expect(outcome(await cachedRequests.page(caching.port))).toEqual(['HIT', 'recorded base']);
    expect(outcome(await cachedRequests.query(caching.port))).toEqual(['HIT', 'recorded base']);
    expect(outcome(await cachedRequests.page(plain.port))).toEqual(['HIT', 'recorded base']);
  });

  test("a rollback in a Lane's status is restored to a store that lost it", () => {
    const resource = release
      .json('stored/store/resources.json')
      .items.find(({ metadata }) => metadata.name === 'aborted');
    const status = release.json('stored/lane-status.json');
    const restored = withKeptRollbacks([], [{ object: { ...resource, status }, resource }], 0);
    expect(restored).toMatchObject([{ lane: 'aborted', phase: 'RolledBack', ...status.rollback }]);
  });
});
