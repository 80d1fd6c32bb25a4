// A chain under load, whose proxies hear of each change up to a second apart. The sockets are real. The test turns the
// clock, so that a busy machine cannot make a request outlast the delays, which are those of a Nacos store.
import { writeFileSync } from 'node:fs';
import { Agent, createServer } from 'node:http';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { atStep, inPhase } from '../../controller/release/rollouts/transitions.js';
import { laneGroupSchema, laneSchema } from '../../core/lanes/resources.js';
import { Gateway } from '../../sidecar/gateway/gateway.js';
import { send } from '../support/http.js';
import { anyPort, LocalMesh } from '../support/in-process.js';
import { asYaml, ingress, lane, laneGroup, onHeader } from '../support/mesh.js';
import { scopeForEachTest } from '../support/test-scope.js';

const scope = scopeForEachTest();
const laneDelays = { spreadMs: 1500, drainMs: 3000 };
const TICK_MS = 200;

const groupOf = (services, name = 'shop') =>
  laneGroupSchema.parse(laneGroup(name, { services, entry: { services: ['a'], trustIncoming: true } }));
const rollout = { steps: [{ ratio: 50, duration: '1h' }] };
const grayLane = (spec = {}) =>
  laneSchema.parse(lane('gray', { group: 'shop', match: onHeader('canary', 'yes'), ratio: 50, rollout, ...spec }));
const shop = groupOf(['a', 'b', 'c']);
const started = atStep(grayLane(), 0, 0);

const BASE = 'a b c';
const GRAY = 'a-gray b-gray c-gray';
/** Each change, and the chain that a request in the lane meets once it is over. */
const changes = [
  ['created', { resources: [shop, grayLane()] }, GRAY],
  ['disabled', { resources: [shop, grayLane({ enabled: false })] }, BASE],
  ['enabled', { resources: [shop, grayLane()] }, GRAY],
  ['rolled back', { rollouts: [inPhase(started, 'RolledBack', '', 0)] }, BASE],
  ['retried', { rollouts: [started] }, GRAY],
  ['two services removed', { resources: [groupOf(['a']), grayLane()] }, 'a-gray b c'],
  ['two services added', { resources: [shop, grayLane()] }, GRAY],
  ['moved to another group', { resources: [shop, groupOf(['a'], 'new'), grayLane({ group: 'new' })] }, 'a-gray b c'],
  ['its group deleted', { resources: [shop, grayLane({ group: 'new' })] }, BASE],
  ['moved back', { resources: [shop, grayLane()] }, GRAY],
  ['given another tag', { resources: [shop, grayLane({ tag: 'blue' })] }, 'a-blue b c-blue'],
  ['deleted', { resources: [shop] }, BASE],
];

/** front, which is in no group, calls a, then b, then c. `lags` says how late each proxy hears, by its service. */
async function startChain(lags) {
  const mesh = new LocalMesh(scope);
  const agent = new Agent({ keepAlive: true });
  scope.defer(() => agent.destroy());
  const listeners = [];
  const lateOptions = async (service) => {
    const { store, ...options } = await mesh.planeOptions();
    const watch = store.watch.bind(store);
    store.watch = (listener) => {
      listeners.push({ listener, lagMs: lags[service] });
      return watch(listener);
    };
    return { ...options, store, laneDelays };
  };

  /** Applications that wait for the next tick before they call on, so that requests are under way at every moment. */
  const parked = [];
  const instance = async (service, tag, next) => {
    const name = [service, tag].filter(Boolean).join('-');
    const application = createServer(async ({ headers: { baggage = '' } }, response) => {
      if (!next) return response.end(name);
      if (service !== 'front') await new Promise((resume) => parked.push(resume));
      const { text } = await send(proxy.outbound, `http://${next}/`, { agent, headers: { baggage } });
      response.end(service === 'front' ? text : `${name} ${text}`);
    });
    const proxy = await mesh.serve(application, { ...(await lateOptions(service)), service, tag });
    return proxy;
  };
  const [a, aGray] = await Promise.all([
    ...['', 'gray', 'blue'].map((tag) => instance('a', tag, 'b')),
    ...['', 'gray'].map((tag) => instance('b', tag, 'c')),
    ...['', 'gray', 'blue'].map((tag) => instance('c', tag)),
    instance('front', '', 'a'),
  ]);
  const routes = join(scope.folder(), 'routes.yaml');
  const annotations = { 'mse.ingress.kubernetes.io/request-header-control-update': 'x-mse-tag gray' };
  const pinned = ingress('pinned', { '/pinned': 'a', '/front': 'front' }, { annotations });
  writeFileSync(routes, asYaml([ingress('web', { '/': 'a' }), pinned]));
  const gateway = await Gateway.start({ ...(await lateOptions('gateway')), listen: anyPort, routes });
  scope.defer(() => gateway.stop());
  mesh.planes.add(gateway.plane);
  await mesh.until((catalog) => Object.values(catalog.dump().services).flat().length >= 9);

  const { port } = gateway.listener.address;
  const ask = async (to, path, headers = {}) => (await send(to, path, { agent, headers })).text;
  const entries = {
    rule: () => ask(port, '/', { canary: 'yes' }),
    ratio: () => ask(port, '/'),
    claim: () => ask(port, '/', { 'x-mse-tag': 'gray' }),
    route: () => ask(port, '/pinned'),
    'route outside the group': () => ask(port, '/front'),
    sidecar: () => ask(a.inbound, '/', { canary: 'yes' }),
    'own call': () => ask(aGray.outbound, 'http://b/'),
  };

  let answers = [];
  let open = 0;
  const pass = async (ms) => {
    while (parked.length < open) await nextTurn();
    await vi.advanceTimersByTimeAsync(ms);
    for (const resume of parked.splice(0)) resume();
  };
  return {
    publish(documents) {
      for (const { listener, lagMs } of listeners) {
        for (const [name, items] of Object.entries(documents)) setTimeout(() => listener.document(name, items), lagMs);
      }
    },
    /** Sends a request through every entry at each tick, and gives the answers of those that have ended. */
    async load(ms) {
      for (let passed = 0; passed < ms; passed += TICK_MS) {
        for (const [entry, request] of Object.entries(entries)) {
          open++;
          void request()
            .catch(String)
            .then((chain) => {
              open--;
              answers.push({ entry, chain });
            });
        }
        await pass(TICK_MS);
      }
      const ended = answers;
      answers = [];
      return ended;
    },
    async finish() {
      while (open > 0) await pass(0);
    },
    isChanging: () => [...mesh.planes].some(({ catalog }) => catalog.configuration.changing.holds.length > 0),
  };
}

test.each([
  ['the gateway hears first', { gateway: 0, front: 200, a: 400, b: 1000, c: 1000 }],
  ['the gateway hears last', { gateway: 1000, front: 1000, a: 800, b: 0, c: 0 }],
])('no request meets a mixture of versions when %s', async (_, lags) => {
  const chain = await startChain(lags);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  const wrong = new Set();
  let before = BASE;
  for (const [change, documents, after] of changes) {
    chain.publish(documents);
    const answers = await chain.load(1200);
    while (chain.isChanging()) answers.push(...(await chain.load(TICK_MS)));
    answers.push(...(await chain.load(600)));

    // A call that a-gray makes by itself begins at b.
    const isOneOf = (chains, answer) =>
      chains.some((whole) => answer.chain === (answer.entry === 'own call' ? whole.replace(/^\S+ /, '') : whole));
    for (const answer of answers) {
      if (!isOneOf([before, BASE, after], answer)) wrong.add(`${change}, by ${answer.entry}: ${answer.chain}`);
    }
    const followsRules = ({ entry }) => entry === 'rule' || entry === 'sidecar';
    const isSettled = (answer) => followsRules(answer) || (after === GRAY && answer.entry !== 'ratio');
    for (const answer of (await chain.load(TICK_MS)).filter(isSettled)) {
      if (!isOneOf([after], answer)) wrong.add(`after ${change}, by ${answer.entry}: ${answer.chain}`);
    }
    before = after;
  }
  await chain.finish();
  expect([...wrong]).toEqual([]);
});
