import { expect, test } from 'vitest';
import { BoundedMap } from './bounded-map.js';

const filled = () => new BoundedMap(3).set('a', 1).set('b', 2).set('c', 3);

test('a new key pushes out the oldest', () => {
  expect([...filled().set('d', 4).keys()]).toEqual(['b', 'c', 'd']);
});

test('a new value for a known key pushes out nothing', () => {
  expect(Object.fromEntries(filled().set('b', 5))).toEqual({ a: 1, b: 5, c: 3 });
});

test('an entry that was used outlasts those that were only read', () => {
  const map = filled();
  expect([map.use('a'), map.get('b'), map.use('absent')]).toEqual([1, 2, undefined]);
  expect([...map.set('d', 4).keys()]).toEqual(['c', 'a', 'd']);
});
