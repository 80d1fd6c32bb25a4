import { Agent } from 'node:http';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { inParallel, metricSum, send, tally } from '../support/http.js';
import { chainOf, ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

// Every gateway, sidecar and service here is a process of its own.

const NEXT = { a: 'b', b: 'c', c: '' };
const shop = laneGroup('shop', { services: ['a', 'b', 'c'] });

function chainWith(names, flags = []) {
  const scope = new Scope();
  const agent = new Agent({ keepAlive: true });
  const world = {
    agent,
    services: {},
    async start(name, env = {}) {
      const [service, tag] = name.split(':');
      return (world.services[name] = await world.mesh.service({ service, tag, next: NEXT[service], env }));
    },
    ask: async (headers = {}, path = '/a') => chainOf((await send(world.gateway.port, path, { agent, headers })).text),
  };
  beforeAll(async () => {
    world.mesh = new Mesh(scope);
    world.gateway = await world.mesh.gateway([ingress('shop', { '/a': 'a' })], { flags });
    await Promise.all(names.map((name) => world.start(name)));
    await world.mesh.settled();
  });
  afterAll(async () => {
    agent.destroy();
    await scope.close();
  });
  return world;
}

describe('gray on A and C', () => {
  const world = chainWith(['a', 'a:gray', 'b', 'c', 'c:gray']);
  const gray = (spec = {}) => lane('gray', { group: 'shop', match: onHeader('canary', 'gray'), ...spec });
  const [BASE, GRAY] = ['A B C', 'Agray B Cgray'];

  async function interleave(count) {
    const results = await inParallel(
      count,
      32,
      async (i) => `${i % 2 ? 'gray' : 'base'}: ${await world.ask(i % 2 ? { canary: 'gray' } : {})}`,
    );
    expect(tally(results)).toEqual({ [`base: ${BASE}`]: count / 2, [`gray: ${GRAY}`]: count / 2 });
  }

  test('tagged instances get nothing before there is a lane', async () => {
    expect(await world.ask({ canary: 'gray' })).toBe(BASE);
  });

  test('none of 10,000 interleaved requests is in the wrong lane', { timeout: 600_000 }, async () => {
    await world.mesh.apply(shop, gray());
    await interleave(10_000);
    const metrics = await world.services['a:gray'].metrics();
    expect(metricSum(metrics, 'lanemesh_fallbacks_total', { service: 'b', lane: 'gray', tag: 'base' })).toBe(5000);
  });

  test('a client cannot claim a lane at the gateway', async () => {
    expect(await world.ask({ baggage: 'alicloud.service.tag=gray', 'x-mse-tag': 'gray' })).toBe(BASE);
  });

  test('a ratio of 30 takes three requests in ten, each through the whole lane', async () => {
    await world.mesh.apply(gray({ ratio: 30 }));
    const counts = tally(await inParallel(2000, 32, () => world.ask()));
    expect(Object.keys(counts).sort()).toEqual([BASE, GRAY]);
    // Six standard deviations: chance alone fails this twice in a billion runs.
    expect(Math.abs(counts[GRAY] - 600)).toBeLessThan(123);
  });

  test('stickyBy keeps each user on one side', async () => {
    await world.mesh.apply(gray({ ratio: 30, stickyBy: { cookie: 'uid' } }));
    const visit = () => inParallel(100, 16, (user) => world.ask({ cookie: `uid=${user}` }));
    const first = await visit();
    expect(new Set(first)).toEqual(new Set([BASE, GRAY]));
    expect(await visit()).toEqual(first);
  });

  test('changing a lane under load drops no request and no connection', async () => {
    await world.mesh.apply(gray());
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const sockets = new Set();
    agent.on('free', (socket) => sockets.add(socket));
    const seen = [];
    let running = true;
    const load = (async () => {
      while (running)
        seen.push(
          chainOf((await send(world.gateway.port, '/a', { agent, method: 'POST', headers: { canary: 'gray' } })).text),
        );
    })();
    for (const enabled of [false, true]) {
      await world.mesh.apply(gray({ enabled }));
      expect(await world.ask({ canary: 'gray' })).toBe(enabled ? GRAY : BASE);
    }
    running = false;
    await load;
    agent.destroy();
    // While a change spreads, a hop that has not heard of the lane uses base.
    expect(seen.filter((chain) => !/^A(gray)? B C(gray)?$/.test(chain))).toEqual([]);
    expect([seen.length > 0, sockets.size]).toEqual([true, 1]);
  });

  test(
    'B is replaced under load, by one that forwards only traceparent, with no request lost',
    { timeout: 600_000 },
    async () => {
      const old = world.services.b;
      await world.start('b', { FORWARD_HEADERS: 'traceparent' });
      await world.mesh.settled();
      const load = interleave(10_000);
      const exits = await Promise.all([old.process.stop(), old.program.stop()]);
      await load;
      expect(exits).toEqual([0, 0]);
    },
  );
});

describe('lanes g1 and g2', () => {
  const world = chainWith(['a', 'a:g1', 'a:g2', 'b', 'b:g2', 'c', 'c:g1', 'c:g2'], ['--access-log']);
  const [G1, G2] = ['Ag1 B Cg1', 'Ag2 Bg2 Cg2'];

  test('by content', async () => {
    await world.mesh.apply(
      shop,
      ...['g1', 'g2'].map((tag, i) => lane(`test-${i}`, { group: 'shop', tag, match: onHeader('t', tag) })),
    );
    expect([await world.ask(), await world.ask({ t: 'g1' }), await world.ask({ t: 'g2' }, '/a?secret=1')]).toEqual([
      'A B C',
      G1,
      G2,
    ]);
  });

  test('the access log has a line for each request', async () => {
    const entry = JSON.parse((await world.gateway.process.printed(/^.*"lane":"g2".*$/m))[0]);
    expect(entry).toMatchObject({
      direction: 'gateway',
      method: 'GET',
      path: '/a',
      status: 200,
      service: 'a',
      tag: 'g2',
    });
    expect(world.gateway.process.stdout.trim().split('\n')).toHaveLength(3);
  });

  test('by ratio, half each, leaving none for base', async () => {
    await world.mesh.apply(...['g1', 'g2'].map((tag, i) => lane(`test-${i}`, { group: 'shop', tag, ratio: 50 })));
    const counts = tally(await inParallel(400, 16, () => world.ask()));
    expect(Object.keys(counts).sort()).toEqual([G1, G2]);
    expect(Math.abs(counts[G1] - 200)).toBeLessThan(60);
  });
});
