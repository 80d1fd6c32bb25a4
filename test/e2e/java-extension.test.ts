import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseScrape } from '../../controller/release/metrics/scrape.js';
import { HookStates } from '../../sidecar/workload/java/hook-states.js';
import { isListenedOn } from '../../sidecar/workload/java/listening-port.js';
import { metricSum, send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const shop = laneGroup('shop', { services: ['Cart', 'sc-pay'] });
const gray = (spec = {}) => lane('gray', { group: 'shop', ...spec });
const blue = lane('blue', { group: 'shop', fallback: 'none' });
let mesh, cart;

const post = (body, headers = {}) => send(cart.admin, '/extension', { method: 'POST', body, headers });
const report = (fields = {}) => post(JSON.stringify({ id: 'a', revision: '', hooks: {}, calls: [], ...fields }));
const revisionIn = ({ text }) => /^revision (\w+)/.exec(text)[1];
/** Two calls of at most 10 ms, and one of at most 100 ms. */
const buckets = [0, 0, 0, 0, 2, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const calls = (fields) => ({
  direction: 'outbound',
  service: 'default/pay',
  lane: 'gray',
  tag: '',
  code: '2xx',
  seconds: 0.1,
  buckets,
  ...fields,
});

beforeAll(async () => {
  mesh = new LocalMesh(scope);
  cart = await mesh.serve(createServer(), { service: 'cart', tag: 'gray' });
  const pay = await mesh.serve(createServer(), { service: 'pay' });
  await mesh.register({ service: 'sc-pay', port: pay.app, application: true });
  await mesh.setResources(shop, gray(), blue);
});
afterAll(scope.close);

test('the answer has the lanes that are on, under every name of their services', async () => {
  expect((await report()).text.trim().split('\n').slice(1)).toEqual([
    'service default/cart',
    'tag gray',
    'tags gray blue',
    'lane blue none default/cart default/pay default/sc-pay',
    'lane gray base default/cart default/pay default/sc-pay',
  ]);
});

test('a JVM that has the lanes is told so, and hears when one goes off', async () => {
  const revision = revisionIn(await report());
  expect((await report({ revision })).text).toBe('unchanged\n');

  const heard = (async () => {
    for (;;) {
      const { text } = await report({ revision });
      if (text !== 'unchanged\n') return text;
    }
  })();
  await mesh.setResources(shop, gray({ enabled: false }), blue);
  expect(await heard).toMatch(/tags gray blue\nlane blue none [^\n]*\n$/);
  await mesh.setResources(shop, gray(), blue);
});

test('calls reach the series that the console and the guard read, with no label of their own making', async () => {
  await report({
    calls: [
      calls(),
      calls({ code: '5xx' }),
      calls({ direction: 'inbound', service: '', lane: 'made-up', code: '4xx' }),
      calls({ service: 'default/made-up', tag: 'made-up' }),
    ],
  });
  const series = [...parseScrape(cart.metrics()).series.values()];
  expect(series.map(({ stats, ...labels }) => [Object.values(labels).join(), stats.requests, stats.errors])).toEqual([
    ['outbound,default,pay,gray,base', 6, 3],
    ['inbound,default,cart,unknown,gray', 3, 0],
    ['outbound,,,base,none', 3, 0],
  ]);
  expect([...series[0].stats.buckets]).toEqual([
    [0.01, 4],
    [0.1, 2],
  ]);
  expect(metricSum(cart.metrics(), 'lanemesh_fallbacks_total')).toBe(6);
});

test.each([
  ['it is not a JSON object', () => post('{')],
  ['hooks does not give', () => report({ hooks: { 'a"b': true } })],
  ['does not have 17 counts', () => report({ calls: [calls({ buckets: [1] })] })],
  ['has no seconds', () => report({ calls: [calls({ seconds: -1 })] })],
])('a report is refused when %s', async (fault, ask) => {
  expect(await ask()).toMatchObject({ status: 400, text: expect.stringContaining(fault) });
});

test('a web page cannot report', async () => {
  expect((await post('{}', { origin: 'http://example.com' })).status).toBe(403);
});

test('a hook took only if it did in every JVM that still reports', () => {
  let now = 0;
  const hooks = new HookStates(() => now);
  hooks.hear('old', { extension: true, 'dubbo-provider': false });
  now = 5000;
  hooks.hear('new', { extension: true, 'dubbo-provider': true });
  expect(hooks.all.get('dubbo-provider')).toBe(false);
  now = 11_000;
  expect(hooks.all.get('dubbo-provider')).toBe(true);
  now = 16_000;
  expect(hooks.serves).toBe(false);
});

test.runIf(process.platform === 'linux')('a port is seen only while something listens on it', async () => {
  const server = createServer();
  const port = await scope.listen(server);
  expect(await isListenedOn(port)).toBe(true);
  server.close();
  expect(await isListenedOn(port)).toBe(false);
});
