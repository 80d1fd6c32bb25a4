import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { lookUp } from '../../sidecar/plugins/runtime/credential-sources.js';
import { echoServer, send } from '../support/http.js';
import { asYaml, ingress, Mesh, plugin } from '../support/mesh.js';
import { LocalMesh } from '../support/in-process.js';
import { pluginOf } from '../support/plugins.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

const cacheStatus = async (port, path = '/', request = {}) =>
  (await send(port, path, request)).headers['apisix-cache-status'];

test('apply names each mistake, and keeps a literal credential out of the store', async () => {
  const brokers = [{ host: '127.0.0.1', port: 1, sasl_config: { user: 'u', password: 'hush' } }];
  const input = asYaml([
    plugin('a', { type: 'proxy-cache', config: { cache_tll: 5, cache_key: ['$hots'] } }),
    plugin('b', { type: 'kafka-logger', config: { brokers, kafka_topic: 't', required_acks: 0 } }),
    plugin('c', { type: 'proxy-cach' }),
  ]);
  const { code, stderr } = await lanemesh(['apply', '-f', '-', '--store', `dir:${scope.folder()}`], { input });
  expect(code).not.toBe(0);
  for (const words of [
    '"cache_ttl"?',
    'cache_key[0]: there is no variable $hots',
    'password: a credential may not go into the store',
    'required_acks',
    '"proxy-cache"?',
  ]) {
    expect(stderr).toContain(words);
  }
  expect(stderr).not.toContain('hush');
});

test('a Plugin reads only the variables that it was allowed', async () => {
  const read = (namespace, fromFile, allowedEnv) =>
    lookUp({ from: 'env', name: 'PATH' }, { namespace, fromFile }, { namespace: 'home', allowedEnv });
  for (const args of [
    ['home', true, []],
    ['home', false, ['PATH']],
    ['team', false, ['team/PATH']],
  ])
    expect(await read(...args)).toBe(process.env.PATH);
  for (const args of [
    ['home', false, []],
    ['team', true, ['PATH']],
  ])
    await expect(read(...args)).rejects.toThrow('--plugin-env');
});

test("a sidecar runs its own service's Plugins, with Secrets from files", async () => {
  const mesh = new LocalMesh(scope);
  const secretsDir = scope.folder();
  const { inbound, admin } = await mesh.serve(echoServer(), { service: 'cart', plugins: { secretsDir } });
  const cache = (name, options) => pluginOf('proxy-cache', { cache_strategy: 'memory' }, { name, ...options });
  const targets = { services: ['Cart'] };
  await mesh.setResources(cache('gateway'), cache('foreign', { targets, namespace: 'other' }));
  expect(await cacheStatus(inbound)).toBeUndefined();

  const config = { nameserver_list: ['127.0.0.1:1'], topic: 't', access_key: 'u', secret_key: '$secret://mq/key' };
  await mesh.setResources(cache('own', { targets }), pluginOf('rocketmq-logger', config, { targets }));
  expect([await cacheStatus(inbound), await cacheStatus(inbound)]).toEqual(['MISS', 'HIT']);
  const problems = async () => (await send(admin, '/plugins')).json().flatMap(({ problem }) => problem ?? []);
  expect(await problems()).toEqual(['there is no Secret default/mq with the key key']);
  mkdirSync(join(secretsDir, 'mq'));
  writeFileSync(join(secretsDir, 'mq/key'), 'hush');
  await expect.poll(problems, { interval: 250 }).toEqual([]);
});

test("a gateway's disk cache keeps canaries apart, and survives a kill among writes", async () => {
  const local = new LocalMesh(scope);
  const page = (name, path) => `${name} ${path}`.padEnd(path === '/' ? 0 : 2_000_000, path);
  for (const service of ['web', 'web-gray']) {
    const server = createServer(({ url }, response) =>
      response.setHeader('cache-control', 'max-age=3600').end(page(service, url)),
    );
    await local.register({ service, port: await scope.listen(server) });
  }
  const prefix = 'nginx.ingress.kubernetes.io/canary';
  const annotations = {
    [prefix]: 'true',
    [`${prefix}-by-header`]: 'x-higress-tag',
    [`${prefix}-by-header-value`]: 'gray',
  };
  const rules = [{ name: 'beta-user', grayKeyValue: ['00000002'] }];
  const config = { grayKey: 'userid', rules, grayDeployments: [{ name: 'beta-user', version: 'gray', enabled: true }] };
  const manifests = [
    ingress('web', { '/': 'web' }),
    ingress('web-gray', { '/': 'web-gray' }, { annotations }),
    plugin('cache', { type: 'proxy-cache', targets: { ingresses: ['web'] } }),
    plugin('front', { type: 'frontend-gray', config }),
  ];
  const stateDir = scope.folder();
  const start = () => new Mesh(scope, local.url).gateway(manifests, { flags: ['--state-dir', stateDir] });
  const files = (ending) => readdirSync(stateDir, { recursive: true }).filter((name) => name.endsWith(ending));
  const grayUser = { headers: { cookie: 'userid=00000002' } };

  const first = await start();
  expect([(await send(first.port, '/', grayUser)).text, (await send(first.port)).text]).toEqual([
    'web-gray /',
    'web /',
  ]);
  await expect.poll(() => files('.cache')).toHaveLength(2);
  const paths = Array.from({ length: 8 }, (_, i) => `/${i}`);
  const writes = paths.map((path) => send(first.port, path).catch(() => undefined));
  await Promise.race(writes);
  await first.process.stop('SIGKILL');

  const { port, routes } = await start();
  expect(files('.draft')).toEqual([]);
  expect(await send(port, '/', grayUser)).toMatchObject({
    text: 'web-gray /',
    headers: { 'apisix-cache-status': 'HIT' },
  });
  for (const path of paths) expect((await send(port, path)).text === page('web', path)).toBe(true);
  writeFileSync(routes, asYaml(manifests.slice(0, 2)));
  await expect.poll(() => cacheStatus(port)).toBeUndefined();
});
