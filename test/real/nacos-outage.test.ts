import { afterEach, describe, expect, onTestFinished, test } from 'vitest';
import { startNacos } from '../../scripts/servers/nacos.js';
import { metricSum, send } from '../support/http.js';
import { chainOf, ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { nacosClient } from '../support/nacos.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

const GRAY = { canary: 'gray' };

async function ask(gateway, headers = {}, path = '/') {
  const { status, text } = await send(gateway.port, path, { headers }).catch((error) => ({ text: error.message }));
  return status === 200 ? chainOf(text) : `${status} ${text.trim()}`;
}

/** Requests in both lanes, one after another, with a count of each answer. */
function steadyLoad(gateway) {
  const answers = {};
  let [running, sent] = [true, 0];
  const loops = Object.entries({ base: {}, gray: GRAY }).map(async ([name, headers]) => {
    for (; running && sent < 1_000_000; sent++) {
      const answer = `${name}: ${await ask(gateway, headers)}`;
      answers[answer] = (answers[answer] ?? 0) + 1;
    }
  });
  const stop = () => ((running = false), Promise.all(loops));
  onTestFinished(stop);
  return {
    stop: () => stop().then(() => Object.keys(answers).sort()),
    async goOn(requests = 100) {
      const goal = sent + requests;
      await expect.poll(() => sent).toBeGreaterThan(goal);
    },
  };
}

const connected = async (proxy) => metricSum(await proxy.metrics(), 'lanemesh_store_connected');
const tagsOf = async (proxy, service) =>
  ((await proxy.config()).services[`default/${service}`] ?? []).map((it) => it.tag);

describe.each(['nacos', 'nacos+http'])('%s://', (scheme) => {
  async function start() {
    const nacos = await startNacos();
    scope.defer(nacos.stop);
    return { nacos, mesh: new Mesh(scope, `${scheme}://${nacos.address}`) };
  }

  test('no request fails or changes lane while Nacos dies, a sidecar restarts, and Nacos returns empty', async () => {
    const { nacos, mesh } = await start();
    const stateDir = ['--state-dir', scope.folder()];
    const [a1, a2, b, bGray, lone, gateway] = await Promise.all([
      mesh.service({ service: 'a', next: 'b', flags: stateDir }),
      mesh.service({ service: 'a', next: 'b' }),
      mesh.service({ service: 'b' }),
      mesh.service({ service: 'b', tag: 'gray' }),
      mesh.service({ service: 'lone' }),
      mesh.gateway([ingress('shop', { '/': 'a', '/lone': 'lone' })]),
    ]);
    await mesh.apply(
      laneGroup('shop', { services: ['a', 'b'] }),
      lane('gray', { group: 'shop', match: onHeader('canary', 'gray') }),
    );
    await mesh.settled();
    const load = steadyLoad(gateway);
    await load.goOn();

    await nacos.kill();
    for (const proxy of mesh.proxies) await expect.poll(() => connected(proxy)).toBe(0);
    await load.goOn();

    // The sidecar alone restarts, in front of the same application.
    expect(await a1.process.stop()).toBe(0);
    const ports = ['--inbound', `127.0.0.1:${a1.inbound}`, '--outbound', `127.0.0.1:${a1.outbound}`];
    const restarted = await mesh.sidecar({ service: 'a', app: a1.app, flags: [...stateDir, ...ports] });
    const served = async () => metricSum(await restarted.metrics(), 'lanemesh_requests_total');
    await expect.poll(served, { timeout: 120_000 }).toBeGreaterThan(50);

    await lone.process.stop('SIGKILL');
    expect(await ask(gateway, {}, '/lone')).toMatch(/^503 /);

    await nacos.restart();
    for (const proxy of mesh.proxies) await expect.poll(() => connected(proxy)).toBe(1);
    await load.goOn();
    const operator = await nacosClient(scope, mesh.store);
    const listed = async (name) => (await operator.session.query({ group: 'LANEMESH', name })).length;
    await expect.poll(() => Promise.all(['a.default', 'b.default'].map(listed))).toEqual([2, 2]);

    // What left during the outage is forgotten once the others have had time to return.
    for (const proxy of [gateway, restarted, a2]) {
      await expect.poll(() => tagsOf(proxy, 'lone'), { timeout: 120_000 }).toEqual([]);
    }
    await load.goOn();
    expect(await load.stop()).toEqual(['base: A B', 'gray: A Bgray']);

    // Subscriptions and listeners work again, and a last instance that leaves is not held.
    await mesh.apply(lane('gray', { group: 'shop', match: onHeader('canary', 'gray'), fallback: 'none' }));
    for (const each of [b, bGray]) await each.program.stop();
    await expect
      .poll(async () => (await restarted.config()).services['default/b'].some((it) => it.healthy))
      .toBe(false);
    expect((await send(restarted.outbound, 'http://b/')).status).toBe(503);
  });

  test('the gateway routes to what an application registered, and --register-as is found by one', async () => {
    const { mesh } = await start();
    const [base, gray, gateway] = await Promise.all([
      mesh.service({ service: 'a', flags: ['--register-as', 'node-A'] }),
      mesh.service({ service: 'a', tag: 'gray' }),
      mesh.gateway([ingress('shop', { '/': 'sc-A' })]),
    ]);
    await mesh.apply(
      laneGroup('shop', { services: ['a'] }),
      lane('gray', { group: 'shop', match: onHeader('canary', 'gray') }),
    );
    await mesh.settled();

    // Neither says what its tag is.
    const app = await nacosClient(scope, mesh.store);
    await app.register('sc-A', { port: base.app }, { port: gray.app });
    await expect.poll(async () => (await tagsOf(gateway, 'sc-a')).sort()).toEqual(['', 'gray']);
    for (let i = 0; i < 10; i++) expect([await ask(gateway), await ask(gateway, GRAY)]).toEqual(['A', 'Agray']);

    expect(await app.query('node-A')).toMatchObject([{ port: base.inbound }]);
    await base.program.stop();
    await expect.poll(() => app.query('node-A')).toEqual([]);
  });
});
