import { expect, test, vi } from 'vitest';
import { World } from '../../../test/support/rollout-world.js';

const RUNS = Number(process.env.SIMULATION_RUNS ?? 101);
vi.setConfig({ testTimeout: RUNS * 2000 });
const steps = [10, 25, 50, 100].map((ratio) => ({ ratio, duration: '1m' }));

/** Whole rollouts at 50 requests a second, judged every 10 seconds with the default tolerances. */
async function simulate(firstSeed, baseErrors, laneErrors) {
  const ends = [];
  for (let seed = firstSeed; seed < firstSeed + RUNS; seed++) {
    const world = new World({ steps }, seed);
    world.errors = { 'c base': baseErrors, 'c gray': laneErrors };
    const state = await world.until(({ phase }) => phase !== 'Progressing', 500);
    ends.push({ ...state, minutes: (world.now - 1_000_000) / 60_000 });
  }
  return ends;
}

function report(what, ends, counted) {
  const minutes = ends.map((end) => end.minutes).sort((a, b) => a - b)[ends.length >> 1];
  if (process.env.SIMULATION_RUNS)
    console.log(`${what}: ${counted.length} of ${ends.length}, median ${minutes.toFixed(1)} min`);
  return counted.length / ends.length;
}

test.each([0, 0.01])('an equal version is rolled back in under 1 run in 100 (base error rate %s)', async (rate) => {
  const ends = await simulate(0, rate, rate);
  expect(
    report(
      `equal at ${rate}, rolled back`,
      ends,
      ends.filter(({ phase }) => phase !== 'Complete'),
    ),
  ).toBeLessThan(0.01);
});

test.each([0, 0.01, 0.1])(
  'five points more errors are caught at the first step in over 99 of 100 (base %s)',
  async (rate) => {
    const ends = await simulate(1_000_000, rate, rate + 0.05);
    const caught = ends.filter(
      ({ phase, step, regressions }) => phase === 'RolledBack' && step === 0 && regressions[0].service === 'c',
    );
    expect(report(`five points above ${rate}, caught`, ends, caught)).toBeGreaterThan(0.99);
  },
);
