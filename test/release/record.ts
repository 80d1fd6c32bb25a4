// Runs a release, and saves what it stores and offers. See README.md.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname, join } from 'node:path';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { startNacos } from '../../scripts/servers/nacos.js';
import { releaseBuild } from '../servers/release.js';
import { eventually } from '../support/eventually.js';
import { ingress, lane, laneGroup, Mesh, onHeader, plugin } from '../support/mesh.js';
import { nacosClient } from '../support/nacos.js';
import { Scope } from '../support/processes.js';
import { cachedRequests, FIXTURES } from './fixtures.js';
import { surface } from './surface.js';

const commit = process.env.RELEASE;
if (!/^[0-9a-f]{7,40}$/.test(commit ?? '')) throw new Error("set RELEASE to the release's commit");
const output = join(FIXTURES, commit);
const scope = new Scope();
let build;

beforeAll(async () => {
  build = process.env.RELEASE_BUILD ?? (await releaseBuild(commit));
  rmSync(output, { recursive: true, force: true });
}, 3_600_000);
afterEach(scope.close);

function save(file, content) {
  const path = join(output, file);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : `${JSON.stringify(content, undefined, 2)}\n`);
}

/** A module of the release, wherever its layout has that file. */
function moduleOf(name) {
  const dist = join(build, 'dist');
  const file = readdirSync(dist, { recursive: true }).find((path) => basename(path) === name);
  return import(join(dist, file));
}

const steps = [
  { ratio: 0.5, duration: '1h', pause: true },
  { ratio: 20, duration: '1h30m' },
];
const resources = [
  laneGroup('shop', {
    services: ['shop', 'legacy'],
    entry: { gateway: true, services: ['shop'], trustIncoming: false },
  }),
  lane('gray', {
    group: 'shop',
    priority: 5,
    fallback: 'none',
    match: {
      any: [
        { header: 'x-canary', equals: 'gray' },
        { cookie: 'user', in: ['ann', 'bob'] },
        { query: 'build', regex: '^v2' },
      ],
    },
    ratio: 0,
    stickyBy: { cookie: 'user' },
    routes: [{ host: 'shop.example', pathPrefix: '/' }],
  }),
  lane('paused', {
    group: 'shop',
    stickyBy: { header: 'x-user' },
    routes: [{ pathPrefix: '/new' }],
    rollout: { steps },
  }),
  lane('aborted', {
    group: 'shop',
    tag: 'blue',
    match: onHeader('x-canary', 'blue'),
    rollout: { revision: 'v2', steps, errorTolerance: 1, latencyTolerance: 50 },
  }),
  plugin('sidecar-cache', { type: 'proxy-cache', config: {}, targets: { services: ['shop'], lanes: ['base'] } }),
  plugin('masking', {
    type: 'ai-data-masking',
    config: { system_deny: false, deny_words: ['forbidden'] },
    targets: { hosts: ['chat.example'] },
  }),
];
const routes = [
  ingress('shop', { '/': 'shop' }),
  ingress('graphql', { '/graphql': 'shop' }),
  plugin('pages', { type: 'proxy-cache', config: {}, targets: { ingresses: ['shop'] } }),
  plugin('queries', { type: 'graphql-proxy-cache', config: {}, targets: { ingresses: ['graphql'] } }),
];

/** Its responses stay fresh for 68 years, the longest that a cache takes. */
const application = (name) =>
  createServer((_, response) => {
    const headers = {
      'content-type': 'application/json',
      'cache-control': `max-age=${2 ** 31}`,
      vary: 'accept-language',
    };
    response.writeHead(200, headers).end(JSON.stringify({ data: `recorded ${name}` }));
  });

/** A Kubernetes Service with a base pod, and a gray one that is not ready, as the controller would publish it. */
async function publishService(url) {
  const pod = (name, ip, labels) => ({
    metadata: { name, namespace: 'default', labels: { app: 'legacy', ...labels } },
    spec: { containers: [{}] },
    status: { podIPs: [{ ip }] },
  });
  const pods = [pod('base', '127.0.0.1', {}), pod('gray', '127.0.0.2', { 'alicloud.service.tag': 'gray' })];
  const metadata = { name: 'legacy', namespace: 'default', labels: { 'kubernetes.io/service-name': 'legacy' } };
  const spec = { selector: { app: 'legacy' }, clusterIPs: ['127.0.0.10'], ports: [{ name: 'http', port: 80 }] };
  const endpoints = pods.map(({ metadata: { name }, status }) => ({
    addresses: [status.podIPs[0].ip],
    conditions: { ready: name === 'base' },
    targetRef: { name },
  }));
  const ports = [{ name: 'http', port: await scope.listen(application('legacy')) }];
  const cluster = {
    services: [{ metadata, spec }],
    slices: [{ metadata, addressType: 'IPv4', ports, endpoints }],
    pod: (_, name) => pods.find((each) => each.metadata.name === name),
  };
  const { clusterServices } = await moduleOf('cluster-services.js');
  const store = await (await moduleOf('open-store.js')).openStore(url);
  const stored = await store.read('resources');
  await store.update('services', () => clusterServices(cluster, stored));
  await store.close();
}

/** Has the release write all three documents, and register three sidecars. */
async function fill(mesh, baseFlags) {
  await mesh.apply(...resources);
  await publishService(mesh.store);
  const start = async (tag, flags) => {
    const app = await scope.listen(application(tag || 'base'));
    return mesh.sidecar({ service: 'shop', tag, app, flags });
  };
  const base = await start('', baseFlags);
  await start('gray', ['--weight', '3', '--warmup', '1s', '--state-dir', scope.folder()]);
  await start('blue', ['--state-dir', scope.folder()]);
  await mesh.settled();

  const engine = scope.start(process.execPath, [mesh.bin, 'console', '--listen', '127.0.0.1:0', '--store', mesh.store]);
  await eventually(() => mesh.run(['rollout', 'pause', 'paused']), 500);
  await eventually(() => mesh.run(['rollout', 'abort', 'aborted']), 500);
  await engine.stop();
  return base;
}

/** What the release itself reads in its store. */
async function saveListings(mesh, folder) {
  save(`${folder}/resources.json`, await mesh.run(['get', 'all', '-A', '-o', 'json']));
  save(`${folder}/instances.json`, await mesh.run(['get', 'instances', '-A', '-o', 'json']));
}

test.each(Object.keys(surface))('the surface: %s', async (part) => {
  const facts = new Set(await surface[part](build, scope));
  save(`surface/${part}.txt`, `${[...facts].sort().join('\n')}\n`);
});

test('a folder as the store, and the state folders of a sidecar and a gateway', async () => {
  const folders = { store: scope.folder(), 'sidecar-state': scope.folder(), 'gateway-state': scope.folder() };
  const mesh = new Mesh(scope, `dir:${folders.store}`, build);
  const base = await fill(mesh, ['--state-dir', folders['sidecar-state']]);
  const gateway = await mesh.gateway(routes, { flags: ['--state-dir', folders['gateway-state']] });
  await mesh.settled();
  await cachedRequests.page(gateway.port);
  await cachedRequests.page(gateway.port, { 'x-canary': 'gray' });
  await cachedRequests.query(gateway.port);

  const entriesIn = (folder) => readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.cache'));
  await eventually(() => {
    expect(entriesIn(folders['gateway-state'])).toHaveLength(3);
    expect(entriesIn(folders['sidecar-state'])).toHaveLength(1);
    for (const folder of [folders['gateway-state'], folders['sidecar-state']]) {
      expect(readFileSync(join(folder, 'store.json'), 'utf8')).toContain('RolledBack');
    }
  });
  // Copied while the processes run, so the folders are as a crash leaves them.
  for (const [name, folder] of Object.entries(folders))
    cpSync(folder, join(output, 'stored', name), { recursive: true });
  save('given/routes.json', routes);
  save('given/resources.json', resources);
  save('read/dir/config.json', await base.config());
  await saveListings(mesh, 'read/dir');

  const { items: states } = JSON.parse(readFileSync(join(folders.store, 'rollouts.json'), 'utf8'));
  const { rollbackField } = await moduleOf('kept-rollback.js');
  const rolledBack = states.find(({ phase }) => phase === 'RolledBack');
  save('stored/lane-status.json', rollbackField({ object: {} }, rolledBack));
});

test('Nacos as the store', async () => {
  const nacos = await startNacos();
  scope.defer(() => nacos.stop());
  const url = `nacos://${nacos.address}`;
  const mesh = new Mesh(scope, url, build);
  await fill(mesh, ['--state-dir', scope.folder(), '--register-as', 'sc-Shop']);

  const { session } = await nacosClient(scope, url);
  const groups = {};
  for (const group of ['LANEMESH', 'DEFAULT_GROUP']) {
    groups[group] = {};
    for (const name of await session.list(group, 1, 100)) groups[group][name] = await session.query({ group, name });
  }
  save('stored/nacos/naming.json', groups);
  for (const name of ['resources', 'services', 'rollouts']) {
    const dataId = `lanemesh.${name}.json`;
    save(`stored/nacos/LANEMESH/${dataId}`, await session.readConfig(dataId));
  }
  await saveListings(mesh, 'read/nacos');
});
