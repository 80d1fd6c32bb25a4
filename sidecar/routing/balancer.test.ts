import { afterEach, expect, test, vi } from 'vitest';
import { setLogLevel } from '../../core/log.js';
import { leastRequest } from './balancer.js';
import { Endpoint } from './endpoint.js';

setLogLevel('error');

const endpoint = (spec) => new Endpoint({ host: '127.0.0.1', port: 1, tag: '', weight: 1, ...spec });

/** The share of picks that each gets, with the random draws spread evenly. */
function shares(candidates) {
  let draws = 0;
  vi.spyOn(Math, 'random').mockImplementation(() => (draws++ + 0.5) / 1000);
  const picks = Array.from({ length: 1000 }, () => leastRequest(candidates));
  return candidates.map((candidate) => picks.filter((pick) => pick === candidate).length / 1000);
}

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

test('with no load, shares are the weights', () => {
  expect(shares([endpoint({ weight: 1 }), endpoint({ weight: 3 })])).toEqual([0.25, 0.75]);
});

test('under load, open requests settle in proportion to the weights', () => {
  const candidates = [endpoint({ weight: 1 }), endpoint({ weight: 3 })];
  for (let i = 0; i < 400; i++) leastRequest(candidates).begin();
  expect(Math.abs(candidates[0].active - 100)).toBeLessThanOrEqual(1);
});

test('a new instance warms up from a tenth of its weight', () => {
  vi.useFakeTimers({ now: 0 });
  const warming = endpoint({ weight: 10, warmup: { since: 0, seconds: 60 } });
  const weights = [0, 30, 60, 600].map((second) => (vi.setSystemTime(second * 1000), warming.weight));
  expect(weights).toEqual([1, 5, 10, 10]);
});

test('each ejection lasts twice as long, up to thirty seconds, and a success starts afresh', () => {
  vi.useFakeTimers();
  const refusing = endpoint({});
  const ejection = () => {
    refusing.begin();
    refusing.record('unreachable');
    let seconds = 0;
    for (; refusing.unreachable; seconds++) vi.advanceTimersByTime(1000);
    return seconds;
  };
  expect(Array.from({ length: 7 }, ejection)).toEqual([1, 2, 4, 8, 16, 30, 30]);
  refusing.record('sound');
  expect(ejection()).toBe(1);
});
