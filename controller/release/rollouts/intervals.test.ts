import { expect, test } from 'vitest';
import { seeded } from '../../../test/support/rollout-world.js';
import { errorRate, meanLatency } from './intervals.js';

const counts = (requests, errors) => ({ requests, errors, seconds: 0, squares: 0 });

test('with no errors, the upper end is where the mixture says', () => {
  // The Beta(1/2, 1/2) mixture gives n successes in a row the chance (1/2)(3/4)(5/6)...
  let mixture = 1;
  for (let n = 1; n <= 100; n++) mixture *= (2 * n - 1) / (2 * n);
  const { low, high } = errorRate(counts(100, 0), 0.01);
  expect(low).toBe(0);
  expect(high).toBeCloseTo(1 - (mixture * 0.01) ** (1 / 100), 6);
  expect(errorRate(counts(100, 100), 0.01)).toMatchObject({ low: expect.closeTo(1 - high, 6), high: 1 });
});

test('however often it is looked at, the interval misses the true rate no more often than its risk', () => {
  let missed = 0;
  for (let seed = 0; seed < 400; seed++) {
    const random = seeded(seed);
    for (let requests = 1, errors = 0; requests <= 1000; requests++) {
      errors += Number(random() < 0.2);
      if (requests % 10 !== 0) continue;
      const { low, high } = errorRate(counts(requests, errors), 0.2);
      if (low <= 0.2 && 0.2 <= high) continue;
      missed++;
      break;
    }
  }
  expect(missed).toBeGreaterThan(0);
  expect(missed / 400).toBeLessThan(0.2);
});

test('a few requests bound nothing', () => {
  expect(errorRate(counts(0, 0), 0.01)).toMatchObject({ low: 0, high: 1 });
  expect(meanLatency({ requests: 5, errors: 0, seconds: 5, squares: 5 }, 0.01)).toEqual({
    low: 0,
    estimate: 1,
    high: Infinity,
  });
});
