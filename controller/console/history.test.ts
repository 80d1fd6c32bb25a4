import { expect, test } from 'vitest';
import { RequestStats } from '../release/metrics/request-stats.js';
import { addStats, History } from './history.js';
import { chainOrder } from './traffic.js';

const HOUR = 3_600_000;

function filled(history, untilMs) {
  for (let at = 10_000; at <= untilMs; at += 10_000) {
    const charts = new Map();
    addStats(charts, 'shop', 'base', Object.assign(new RequestStats(), { requests: 200, errors: 5 }));
    history.add(at, 10_000, charts);
  }
  return history;
}

test('every range shows the same rates, in a bounded number of points', () => {
  const history = filled(new History(), 30 * HOUR);
  for (const range of [HOUR / 12, HOUR, 24 * HOUR]) {
    const { times, lanes } = history.chart('shop', range, 30 * HOUR, []);
    expect([new Set(lanes[0].qps), new Set(lanes[0].errorQps)]).toEqual([new Set([20]), new Set([0.5])]);
    expect(times.length).toBeLessThanOrEqual(151);
    expect(times[0]).toBeLessThan(30 * HOUR - 0.9 * range);
  }
});

test('when it is full, the oldest points go', () => {
  const { times } = filled(new History(6), HOUR).chart('shop', HOUR / 4, HOUR, []);
  expect(times).toEqual([HOUR - 20_000, HOUR - 10_000, HOUR]);
});

test('services are drawn in the order of their calls, even with a cycle', () => {
  const callers = (pairs) => new Map(Object.entries(pairs).map(([service, by]) => [service, new Set(by)]));
  expect(chainOrder(['c', 'b', 'a'], callers({ c: 'b', b: 'a' }))).toEqual(['a', 'b', 'c']);
  expect(chainOrder(['a', 'b', 'c'], callers({ a: 'c', b: 'a', c: 'b' }))).toEqual(['a', 'b', 'c']);
});
