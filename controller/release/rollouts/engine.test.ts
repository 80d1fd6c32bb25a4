import { expect, test } from 'vitest';
import { checkResources } from '../../../core/lanes/check-resources.js';
import { validateResource } from '../../../core/lanes/validate-resource.js';
import { groupOf, laneOf, manifestOf } from '../../../test/support/lane-objects.js';
import { World } from '../../../test/support/rollout-world.js';
import { steer } from './steer.js';

const stepsOf = (...ratios) => ratios.map((ratio) => ({ ratio, duration: '1m' }));
const steps = stepsOf(20, 50, 100);
const isOver = ({ phase }) => phase === 'Complete' || phase === 'RolledBack';

async function started(rollout = { steps }) {
  const world = new World(rollout);
  await world.rounds(2);
  return world;
}

test('a sound version takes each ratio for at least its duration, and stays at the last', async () => {
  const world = new World({ steps });
  const rounds = { 0: 0, 20: 0, 50: 0, 100: 0 };
  for (; world.state?.phase !== 'Complete'; await world.rounds(1)) rounds[world.inForce.ratio ?? 0]++;
  expect(rounds).toEqual({ 0: 1, 20: 7, 50: 7, 100: 7 });
  const { writes } = world;
  await world.rounds(10);
  expect([world.inForce.ratio, world.writes]).toEqual([100, writes]);
});

test('time alone does not pass a step', async () => {
  const world = await started();
  await world.rounds(30, 0);
  expect(world.state).toMatchObject({ step: 0, message: 'The lane has had no requests yet' });
  await world.rounds(30, 5);
  expect(world.state).toMatchObject({ step: 0, message: expect.stringMatching(/^Too few requests to judge service/) });
});

test.each([
  ['the new version at the end of the chain', 'c', ['c', 'b', 'a']],
  ["a base service that fails only the lane's requests", 'b', ['b', 'a']],
  ['the new version at the entry', 'a', ['a']],
])('errors are traced to %s', async (_, service, affected) => {
  const world = await started();
  world.errors[`${service} gray`] = 0.3;
  const { phase, regressions, message } = await world.until(isOver);
  expect([phase, regressions.map((one) => one.service)]).toEqual(['RolledBack', affected]);
  expect(regressions[0]).toMatchObject({ measure: 'errors', base: 0, laneRequests: 200, baseRequests: 800 });
  expect(message).toMatch(
    new RegExp(`service ${service} had [\\d.]+% errors in 200 requests, against 0% in 800 on base`),
  );
  expect(world.inForce).toMatchObject({ enabled: false });
  expect(world.lane.spec.enabled).toBe(true);
});

test('a slower version is rolled back, unless it is within the tolerance', async () => {
  const ends = [];
  for (const latencyTolerance of [50, 400]) {
    const world = await started({ steps, latencyTolerance });
    world.seconds['c gray'] = 0.07;
    ends.push(await world.until(isOver));
  }
  expect(ends).toMatchObject([
    { step: 0, regressions: { 0: { service: 'c', measure: 'latency' } } },
    { phase: 'Complete' },
  ]);
});

test('at 100, where base has no requests, the lane is compared with base as it was', async () => {
  const world = await started();
  await world.until(({ step }) => step === 2);
  world.engines = [world.newEngine()];
  world.errors['c gray'] = 0.1;
  expect(await world.until(isOver)).toMatchObject({ phase: 'RolledBack', step: 2 });
});

test.each([
  ['a sidecar does not answer', (world) => world.silent.add('b base'), /no metrics from b at .* \(timed out\)/],
  ['the new version of one service is gone', (world) => world.run('c', ['']), /service c has lost its instances/],
  ['the lane is disabled', (world) => world.apply({ enabled: false, rollout: { steps } }), /the lane is disabled/],
])('it holds while %s, and goes on afterwards', async (_, spoil, reason) => {
  const world = await started();
  await world.rounds(1);
  spoil(world);
  await world.rounds(20);
  expect(world.state).toMatchObject({ step: 0, holding: true, message: expect.stringMatching(reason) });
  world.silent.clear();
  world.run('c', ['', 'gray']);
  world.apply({ rollout: { steps } });
  await world.rounds(2);
  expect([world.state.step, world.state.holding]).toEqual([0, undefined]);
  expect((await world.until(isOver)).phase).toBe('Complete');
});

test("callers' metrics roll back an instance whose own cannot be read", async () => {
  const world = await started();
  world.silent.add('c gray');
  world.errors['c gray'] = 0.5;
  expect((await world.until(isOver)).regressions[0].service).toBe('c');
});

test('a pause waits for a person, and is still guarded', async () => {
  const world = await started({ steps: steps.map((step) => ({ ...step, pause: true })) });
  await world.until(({ phase }) => phase === 'Paused');
  await world.rounds(20);
  expect([world.state.phase, world.inForce.ratio]).toEqual(['Paused', 20]);
  await steer(world.store, world.lane, 'resume');
  await world.until(({ phase }) => phase === 'Paused');
  expect(world.inForce.ratio).toBe(50);
  world.errors['c gray'] = 0.5;
  expect((await world.until(isOver)).phase).toBe('RolledBack');
});

test('a collapse after hours of success is caught in the next round', async () => {
  const world = await started({ steps: [{ ratio: 20, duration: '24h' }] });
  await world.rounds(300, 1000, 60_000);
  world.errors['c gray'] = 1;
  await world.rounds(1);
  expect(world.state.phase).toBe('RolledBack');
});

test('a person can pause, resume, promote, abort and retry, each only where it makes sense', async () => {
  const world = await started();
  const act = (action, step?) => steer(world.store, world.lane, action, step);
  await act('pause');
  await world.rounds(20);
  expect(await act('resume')).toMatchObject({ phase: 'Progressing', step: 0 });
  await expect(act('retry')).rejects.toThrow('which is Progressing; you can pause or promote or abort it');
  expect(await act('promote', 0)).toMatchObject({ step: 1 });
  await expect(act('promote', 0)).rejects.toThrow('has moved to step 2');
  expect(await act('abort')).toMatchObject({ phase: 'RolledBack' });
  expect(await act('retry')).toMatchObject({ phase: 'Progressing', step: 0 });
});

test('a rollback outlasts restarts and edits, until the revision changes', async () => {
  const world = await started();
  world.errors['c gray'] = 1;
  await world.until(isOver);
  world.engines = [world.newEngine()];
  world.errors = {};
  world.mirror.document('resources', []);
  await world.rounds(2);
  world.apply({ priority: 3, rollout: { steps: stepsOf(5, 10) } });
  await world.rounds(5);
  expect(world.inForce.enabled).toBe(false);
  world.apply({ rollout: { steps, revision: 'v2' } });
  await world.rounds(1);
  expect(world.mirror.rollouts).toMatchObject([{ phase: 'Progressing', step: 0, revision: 'v2' }]);
  world.apply({});
  await world.rounds(1);
  expect(world.mirror.rollouts).toEqual([]);
});

test('the state of the last lane is forgotten once the store has been seen empty for a minute on end', async () => {
  const world = await started();
  world.mirror.document('resources', []);
  await world.rounds(5);
  const { read } = world.store;
  world.store.read = () => Promise.reject(new Error('away'));
  await world.rounds(10);
  world.store.read = read;
  await world.rounds(6);
  expect(world.mirror.rollouts).toHaveLength(1);
  await world.rounds(1);
  expect(world.mirror.rollouts).toEqual([]);
});

test('a new engine takes up the step and its time', async () => {
  const world = await started({ steps: [steps[0], { ratio: 50, duration: '10m' }] });
  await world.until(({ step, watchedMs }) => step === 1 && watchedMs >= 480_000);
  world.engines = [world.newEngine()];
  await world.rounds(10);
  expect(world.state).toMatchObject({ phase: 'Progressing', step: 1 });
  await world.rounds(4);
  expect(world.state.phase).toBe('Complete');
});

test('two engines skip no step, and one without metrics neither stalls nor overrules the other', async () => {
  const world = new World({ steps });
  const [blind, second] = [world.newEngine(), world.newEngine()];
  world.engines.push(second);
  const seen = [];
  while (world.state?.phase !== 'Complete') {
    const proxies = world.mirror.registered.map((instance) => ({ instance, error: 'no route to host' }));
    await blind.onRound({ at: world.now + 10_000, spanMs: 10_000, samples: [], proxies });
    await world.rounds(1);
    seen.push(world.inForce.ratio);
    expect(world.state.holding).toBeUndefined();
  }
  for (const { ratio } of steps) expect(seen.filter((one) => one === ratio).length).toBeGreaterThanOrEqual(6);
});

test('a verdict that could not be saved is saved once the store is back', async () => {
  const world = await started();
  const { update } = world.store;
  world.store.update = () => Promise.reject(new Error('away'));
  world.errors['c gray'] = 1;
  await world.rounds(2);
  world.store.update = update;
  await world.rounds(1, 0);
  expect(world.state.phase).toBe('RolledBack');
});

test('mistakes in spec.rollout are named', () => {
  const spec = { group: 'shop', routes: [{ ratio: 5 }], rollout: { steps: [{ ratio: 100, duration: 'soon' }] } };
  const { problems } = validateResource(manifestOf('Lane', 'gray', spec));
  expect(problems.map(({ path }) => path.slice(1).join('.')).sort()).toEqual([
    'rollout.steps.0.duration',
    'rollout.steps.0.ratio',
    'routes.0.ratio',
  ]);
  const others = [groupOf('shop', { services: ['a'] }), laneOf('blue', { ratio: 10 })];
  expect(checkResources([laneOf('gray', { rollout: { steps } })], others)).toMatchObject([
    { reason: 'RatiosOver100', path: ['spec', 'rollout', 'steps', 2, 'ratio'] },
  ]);
});

test('with the Services unreadable a rollout passes no step, and is still guarded', async () => {
  const world = await started();
  world.mirror.unreadable('services', 'it is too new');
  await world.rounds(20);
  expect(world.state).toMatchObject({ step: 0, holding: true, message: 'Holding: it is too new' });
  world.errors['c gray'] = 0.5;
  expect((await world.until(isOver)).phase).toBe('RolledBack');
});

test('with the rollouts unreadable the engine writes nothing, and counts none of that time', async () => {
  const world = await started();
  const { writes } = world;
  world.mirror.unreadable('rollouts', 'it is too new');
  await world.rounds(20);
  expect(world.writes).toBe(writes);
  world.mirror.document('rollouts', world.mirror.documents.rollouts);
  await world.rounds(2);
  expect(world.state.step).toBe(0);
});

test('with the resources unreadable, a lane as it was last read does not replace the state of a later version', async () => {
  const world = await started();
  const later = { ...world.state, revision: 'v2', phase: 'RolledBack' };
  world.mirror.unreadable('resources', 'it is too new');
  world.mirror.document('rollouts', [later]);
  await world.rounds(2);
  expect(world.mirror.rollouts).toEqual([later]);
});
