import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRedis } from '../servers/redis.js';
import { inParallel, metricSum, send } from '../support/http.js';
import { fileSource, holding, mse, startRig } from '../support/ingress/rig.js';
import { Mesh } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
let redis, rigs;

const connected = () =>
  rigs.map(({ gateway }) => metricSum(gateway.plane.metrics.render(), 'lanemesh_gateway_redis_connected'));

beforeAll(async () => {
  redis = await startRedis({ password: 'secret' });
  scope.defer(redis.stop);
  const source = fileSource(scope);
  const options = { redis: `redis://:secret@${redis.host}:${redis.port}` };
  rigs = [await startRig(scope, source, options), await startRig(scope, source, options)];
});
afterAll(scope.close);

/** One route on both gateways. Gives the function that calls it through either. */
async function route(annotations, instance) {
  const t = rigs[0].stage();
  await t.service('a', [instance]);
  await t.apply(t.ingress('a', mse(annotations)));
  await expect.poll(() => rigs[1].gateway.objects.get('Ingress', `${t.namespace}/a`)).toBeDefined();
  await expect.poll(connected).toEqual([1, 1]);
  return async (i) =>
    (await send(rigs[i % 2].gateway.listener.address.port, '/', { headers: { host: t.host } })).status;
}

test('--redis connects, and its password is not logged', async () => {
  const flags = ['--redis', `redis://:secret@${redis.host}:${redis.port}`];
  const gateway = await new Mesh(scope).gateway([], { flags });
  await expect.poll(async () => metricSum(await gateway.metrics(), 'lanemesh_gateway_redis_connected')).toBe(1);
  expect(gateway.process.stderr).not.toContain('secret');
  await gateway.process.stop();
});

test('two gateways share one rate', async () => {
  const call = await route({ 'rate-limit': 10 }, 'a');
  const began = performance.now();
  const admitted = (await inParallel(60, 4, call)).filter((status) => status === 200).length;
  // Redis's clock cannot be stopped, so what the bucket gained meanwhile is allowed for.
  expect(admitted).toBeGreaterThanOrEqual(10);
  expect(admitted).toBeLessThanOrEqual(11 + (performance.now() - began) / 100);
  await expect.poll(() => call(1)).toBe(200);
});

test('two gateways share their places, count alone while Redis is down, and share again after', async () => {
  const slow = holding();
  const call = await route({ 'concurrency-limit': 1 }, slow);
  /** Leaves a request under way at gateway `i`, once the places of earlier ones are free. */
  const hold = async (i) => {
    const before = slow.held.length;
    const attempt = () => call(i).then((status) => (status === 429 ? attempt() : status));
    const answer = attempt();
    await expect.poll(() => slow.held.length).toBe(before + 1);
    return { answer };
  };
  const finish = async (...held) => {
    slow.release();
    for (const { answer } of held) expect(await answer).toBe(200);
  };

  const first = await hold(0);
  expect(await call(1)).toBe(429);
  await redis.kill();
  await expect.poll(connected).toEqual([0, 0]);
  const second = await hold(1);
  expect([await call(0), await call(1)]).toEqual([429, 429]);
  await finish(first, second);

  await redis.restart();
  await expect.poll(connected).toEqual([1, 1]);
  const third = await hold(1);
  expect(await call(0)).toBe(429);
  await finish(third);
  await finish(await hold(0));
});
