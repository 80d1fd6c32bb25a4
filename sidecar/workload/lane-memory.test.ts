import { afterEach, expect, test, vi } from 'vitest';
import { LaneMemory } from './lane-memory.js';
import { CAPACITY } from './recent-lanes.js';

function serve(memory, id, lane) {
  memory.enter([id], lane);
  memory.leave([id], lane);
}

afterEach(() => vi.useRealTimers());

test('the latest ids each keep their own lane, and older ones are forgotten', () => {
  const memory = new LaneMemory();
  memory.enter(['open'], 'slow');
  const lanes = Array.from({ length: CAPACITY * 3 }, (_, i) => `lane-${i % 7}`);
  lanes.forEach((lane, i) => serve(memory, `id-${i}`, lane));
  const found = lanes.map((_, i) => memory.laneOf([`id-${i}`]));
  expect(found.slice(-CAPACITY)).toEqual(lanes.slice(-CAPACITY));
  expect(found.slice(0, CAPACITY).filter(Boolean)).toEqual([]);
  expect(memory.laneOf(['open'])).toBe('slow');
});

test('a base request takes its id away from a lane, and time does too', () => {
  vi.useFakeTimers();
  const memory = new LaneMemory();
  for (const id of ['reused', 'kept']) serve(memory, id, 'gray');
  vi.advanceTimersByTime(300_000);
  serve(memory, 'reused', '');
  expect([memory.laneOf(['reused']), memory.laneOf(['kept'])]).toEqual(['', 'gray']);
  vi.advanceTimersByTime(300_000);
  expect(memory.laneOf(['kept'])).toBeUndefined();
});
