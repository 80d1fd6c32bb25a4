// How a change of lanes and plugins goes live, in real sidecar and gateway processes.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, mkdirSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { copyFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { reservePort } from '../../cli/demo/reserve-port.js';
import { openStore } from '../../core/store/open-store.js';
import { eventually } from '../support/eventually.js';
import { echoServer, metricSum, send } from '../support/http.js';
import { asYaml, ingress, lane, laneGroup, Mesh, onHeader, plugin } from '../support/mesh.js';
import { CHAT_PATH, chatOf, modelProvider, post, providerAt } from '../support/model-provider.js';
import { bin, lanemesh } from '../support/processes.js';
import { scopeForEachTest } from '../support/test-scope.js';

const scope = scopeForEachTest();
const CANARY = { canary: 'gray' };
const GRAY = { 'x-mse-tag': 'gray' };
const group = laneGroup('g', { services: ['s'] });
const grayLane = (spec = {}) => lane('gray', { group: 'g', match: onHeader('canary', 'gray'), ...spec });
const masking = (targets) =>
  plugin('masking', {
    type: 'ai-data-masking',
    targets: { ...targets, lanes: ['gray'] },
    config: { replace_roles: [{ regex: 'hunter2', type: 'replace', value: '****' }] },
  });

let mesh, folder;

beforeEach(() => {
  folder = scope.folder();
  mesh = new Mesh(scope, `dir:${folder}`);
});

function writeDocument(name, content) {
  writeFileSync(join(folder, 'draft'), JSON.stringify(content));
  renameSync(join(folder, 'draft'), join(folder, `${name}.json`));
}

/** Applies resources, and does not wait for any proxy to take them in. */
const applyOnly = (...resources) => mesh.run(['apply', '-f', '-'], { input: asYaml(resources) });

const instance = async (tag) => mesh.sidecar({ service: 's', tag, app: await scope.listen(echoServer(tag || 'base')) });

describe('a Lane and the masking Plugin that comes with it', () => {
  async function ask({ port }) {
    const { name, body } = (await post({ port }, chatOf('It is hunter2'), { headers: CANARY })).json();
    return `${name} ${body.includes('hunter2') ? 'unmasked' : 'masked'}`;
  }

  test.each([
    ['the gateway', { ingresses: ['web'] }],
    ["the service's sidecars", { services: ['s'] }],
  ])('go live together in %s, under load', async (_, targets) => {
    const [gateway] = await Promise.all([mesh.gateway([ingress('web', { '/': 's' })]), instance(''), instance('gray')]);
    await mesh.settled();
    const seen = new Set();
    const load = Array.from({ length: 4 }, async () => {
      while (!seen.has('gray masked')) seen.add(await ask(gateway));
    });
    await applyOnly(group, grayLane(), masking(targets));
    await Promise.all(load);
    expect([...seen]).toEqual(['base unmasked', 'gray masked']);
  });

  test('go live together for a request that was waiting for its auth service', async () => {
    const auth = createServer();
    const annotations = { 'nginx.ingress.kubernetes.io/auth-url': `http://127.0.0.1:${await scope.listen(auth)}/` };
    const routes = [ingress('web', { '/': 's' }, { annotations })];
    const [gateway] = await Promise.all([mesh.gateway(routes), instance(''), instance('gray')]);
    await mesh.settled();
    const answer = ask(gateway);
    const [, verdict] = await once(auth, 'request');
    await mesh.apply(group, grayLane(), masking({ ingresses: ['web'] }));
    verdict.end();
    expect(await answer).toBe('gray masked');
  });

  describe('when the gray sidecar and its caller hear at different times', () => {
    const together = [grayLane(), masking({ services: ['s'] })];
    let late, gray, caller;

    // The gray sidecar reads a store of its own, so that the test decides when it hears.
    beforeEach(async () => {
      late = new Mesh(scope);
      [gray, caller] = await Promise.all([
        late.sidecar({ service: 's', tag: 'gray', app: await scope.listen(echoServer('gray')) }),
        mesh.sidecar({ service: 'caller', app: 1 }),
      ]);
      await late.settled();
      const store = await openStore(mesh.store);
      scope.defer(() => store.close());
      await store.register((await gray.config()).services['default/s'][0]);
      await mesh.settled([gray]);
    });

    const call = async () => {
      const answer = await post({ port: caller.outbound }, chatOf('It is hunter2'), {
        path: `http://s${CHAT_PATH}`,
        headers: GRAY,
      });
      return answer.json().body;
    };

    test('a request from a caller that is ahead waits for them', async () => {
      // Another team's lane with the same tag says nothing about this one.
      const others = [laneGroup('h', { services: ['other'] }), lane('theirs', { group: 'h', tag: 'gray' })];
      await late.apply(...others);
      await mesh.apply(...others, group, ...together);
      // When the sidecar wakes, the request is there to be read, and the change has still to be loaded.
      gray.process.child.kill('SIGSTOP');
      const received = call();
      const lateFolder = late.store.slice('dir:'.length);
      await copyFile(join(folder, 'resources.json'), join(lateFolder, 'draft'));
      await rename(join(lateFolder, 'draft'), join(lateFolder, 'resources.json'));
      gray.process.child.kill('SIGCONT');
      expect(await received).toContain('It is ****');
    });

    test('a request from a caller that is behind is still masked after both are deleted', async () => {
      await Promise.all([mesh, late].map((each) => each.apply(group, ...together)));
      await expect.poll(call).toContain('It is ****');
      await lanemesh(['delete', '-f', '-', '--store', late.store], { input: asYaml(together) });
      await expect.poll(async () => (await gray.config()).lanes).toHaveLength(1);
      expect(await call()).toContain('It is ****');
    });

    test('a request in a lane that has changed its tag is still masked after the Plugin has followed', async () => {
      await Promise.all([mesh, late].map((each) => each.apply(group, ...together)));
      await expect.poll(call).toContain('It is ****');
      const [, { spec }] = together;
      const retargeted = plugin('masking', { ...spec, targets: { services: ['s'], lanes: ['blue'] } });
      await late.apply(grayLane({ tag: 'blue' }), retargeted);
      expect(await call()).toContain('It is ****');
    });

    test('a sidecar that never hears serves the request in the end', async () => {
      await mesh.apply(group, ...together);
      expect(await call()).toContain('hunter2');
    });
  });
});

const rollout = { steps: [{ ratio: 50, duration: '1h' }] };
const rolledBack = {
  namespace: 'default',
  lane: 'gray',
  tag: 'gray',
  revision: '',
  phase: 'RolledBack',
  step: 0,
  stepStartedAt: 1,
  watchedMs: 0,
  message: 'by hand',
  updatedAt: 1,
};
const servedBy = async (caller, headers = GRAY) => (await send(caller.outbound, 'http://s/', { headers })).json().name;

test.each([
  ['a rollback', () => writeDocument('rollouts', { formatVersion: 1, items: [rolledBack] })],
  ['disabling a lane', () => applyOnly(grayLane({ rollout, enabled: false }))],
])("%s does not wait for a plugin's build", async (_, stopLane) => {
  // Reading a named pipe waits for its writer, so this Secret holds the build up for as long as the test likes.
  const secrets = scope.folder();
  const pipe = join(secrets, 'mq', 'key');
  mkdirSync(join(secrets, 'mq'));
  execFileSync('mkfifo', [pipe]);
  const [caller] = await Promise.all([
    mesh.sidecar({ service: 'caller', app: 1, flags: ['--secrets-dir', secrets] }),
    instance(''),
    instance('gray'),
  ]);
  await mesh.apply(group, grayLane({ rollout }));
  await expect.poll(() => servedBy(caller).catch(String)).toBe('gray');

  const config = { nameserver_list: ['127.0.0.1:2'], topic: 't', access_key: 'a', secret_key: '$secret://mq/key' };
  await applyOnly(plugin('log', { type: 'rocketmq-logger', targets: { services: ['caller'] }, config }));
  const writer = await eventually(() => openSync(pipe, constants.O_WRONLY | constants.O_NONBLOCK));
  scope.defer(() => closeSync(writer));

  await stopLane();
  await expect.poll(() => servedBy(caller).catch(String)).toBe('base');
  expect((await send(caller.admin, '/plugins')).json()).toEqual([]);
});

test('an edit that moves a Plugin and names a missing Secret leaves the last good version whole', async () => {
  const provider = await modelProvider(scope);
  const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'keys' }, stringData: { old: 'old-key' } };
  const hosts = ['old', 'new'].map((name) => ingress(name, { '/': 's' }, { host: `${name}.test` }));
  const [gateway] = await Promise.all([mesh.gateway([...hosts, secret]), instance('')]);
  await mesh.settled();
  const proxyFor = (name) =>
    plugin('model', {
      type: 'ai-proxy-multi',
      targets: { ingresses: [name] },
      config: { providers: [providerAt(provider, { auth: { header: { authorization: `$secret://keys/${name}` } } })] },
    });
  const problems = async () => (await send(gateway.admin, '/plugins')).json().map(({ problem }) => problem);
  await mesh.apply(proxyFor('old'));
  await expect.poll(problems).toEqual([undefined]);
  await mesh.apply(proxyFor('new'));
  await expect.poll(problems).toEqual(['there is no Secret default/keys with the key new']);

  const moved = await post(gateway, chatOf(), { headers: { host: 'new.test' } });
  expect([moved.status, moved.headers['x-lanemesh-error']]).toEqual([503, 'plugin-unavailable']);
  expect((await post(gateway, chatOf(), { headers: { host: 'old.test' } })).status).toBe(200);
  expect(provider.requests.map(({ headers }) => headers.authorization)).toEqual(['old-key']);
});

test.each(['services', 'lanes'])('a stored Plugin whose targets.%s is no list holds up no lane', async (field) => {
  const [caller] = await Promise.all([instance(''), instance('gray')]);
  await mesh.apply(group, grayLane(), masking({ services: ['s'] }));
  const { items } = JSON.parse(readFileSync(join(folder, 'resources.json'), 'utf8'));
  items.find(({ kind }) => kind === 'Plugin').spec.targets[field] = 'gray';
  for (const enabled of [false, true]) {
    items.find(({ kind }) => kind === 'Lane').spec.enabled = enabled;
    writeDocument('resources', { formatVersion: 1, items });
    await expect.poll(() => servedBy(caller).catch(String)).toBe(enabled ? 'gray' : 'base');
  }
  await caller.process.printed(/its targets are not lists of names/);
});

describe('a store document that cannot be read', () => {
  const unreadable = async (proxy) => metricSum(await proxy.metrics(), 'lanemesh_store_unreadable_documents');

  test('rollouts: a new proxy is not ready and keeps lanes with a rollout off; a running one goes on', async () => {
    const [base, gray] = await Promise.all([instance(''), instance('gray')]);
    await mesh.apply(group, grayLane({ rollout }));
    writeDocument('rollouts', { formatVersion: 2, items: [rolledBack] });

    const [gateway, sidecar] = await Promise.all([mesh.gateway([ingress('web', { '/': 's' })]), instance('')]);
    await mesh.settled();
    const atGateway = async () => (await send(gateway.port, '/', { headers: CANARY })).json().name;
    expect([await atGateway(), await servedBy(sidecar)]).toEqual(['base', 'base']);
    for (const proxy of [gateway, sidecar]) {
      const { status, text } = await send(proxy.admin, '/readyz');
      expect([status, text]).toEqual([503, expect.stringContaining('"rollouts" document has format version 2')]);
    }
    await expect.poll(() => unreadable(base)).toBe(1);
    expect([(await send(gray.admin, '/readyz')).status, await servedBy(base)]).toEqual([200, 'gray']);

    writeDocument('rollouts', { formatVersion: 1, items: [] });
    await expect.poll(atGateway).toBe('gray');
    expect([(await send(gateway.admin, '/readyz')).status, await unreadable(gateway)]).toEqual([200, 0]);
  });

  test('rollouts: a new gateway with workers is not ready either, and counts the document once', async () => {
    writeDocument('rollouts', { formatVersion: 2, items: [] });
    const flags = ['--workers', '2', '--drain-delay', '0s'];
    const gateway = await mesh.gateway([ingress('web', { '/': 's' })], { flags });
    await gateway.process.printed(/all workers are ready/);
    const { status, text } = await send(gateway.admin, '/readyz');
    expect([status, text]).toEqual([503, expect.stringContaining('"rollouts" document has format version 2')]);
    expect([(await send(gateway.admin, '/startupz')).status, await unreadable(gateway)]).toEqual([200, 1]);

    writeDocument('rollouts', { formatVersion: 1, items: [] });
    await expect.poll(async () => (await send(gateway.admin, '/readyz')).status).toBe(200);
    expect(await unreadable(gateway)).toBe(0);
  });

  test.each(['resources', 'services'])('%s: a new proxy takes no traffic until it is mended', async (name) => {
    writeFileSync(join(folder, `${name}.json`), '{"formatVersion": 1, "ite');
    const admin = await reservePort();
    const addresses = ['--app', '127.0.0.1:1', '--inbound', '127.0.0.1:0', '--outbound', '127.0.0.1:0'];
    const flags = ['--service', 's', '--store', mesh.store, '--admin', `127.0.0.1:${admin}`, ...addresses];
    const sidecar = scope.start(process.execPath, [bin, 'sidecar', ...flags]);
    const startup = async () => (await send(admin, '/startupz')).text;
    await expect.poll(() => startup().catch(String)).toContain(`"${name}" document is not JSON`);
    expect(sidecar.stdout + sidecar.stderr).not.toContain('"listening"');

    writeDocument(name, { formatVersion: 1, items: [] });
    await expect.poll(startup).toBe('ok\n');
  });
});
