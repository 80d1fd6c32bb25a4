import { expect, test } from 'vitest';
import { laneOf, requestOf } from '../../test/support/lane-objects.js';
import { Entry } from './entry.js';
import { hash } from '../hash.js';
import { LaneRule } from './lane-rule.js';

const entryOf = async (...lanes) =>
  new Entry(await Promise.all(lanes.map((lane) => LaneRule.compile(lane))), new Map());
const stickyBy = { header: 'uid' };
const users = Array.from({ length: 10_000 }, (_, i) => requestOf({ uid: String(i), device: `d${i * 7}` }));

/** Hashes stand in for random numbers, so that a run is the same every time. */
function lanesOf(entry) {
  let draws = 0;
  const random = () => hash(`draw ${draws++}`) / 2 ** 32;
  return users.map((user) => entry.decide(user, undefined, random)?.rule.tag ?? 'base');
}

test('a trusted claim comes before a match, and any match before a ratio', async () => {
  const match = { all: [{ header: 'canary', equals: 'gray' }] };
  const { rules } = await entryOf(laneOf('wide', { ratio: 100 }), laneOf('gray', { match }), laneOf('own'));
  const entry = new Entry(rules, new Map([['own', rules[2]]]));
  const canary = requestOf({ canary: 'gray' });
  expect(entry.decide(canary, 'own')).toMatchObject({ by: 'claim', rule: { tag: 'own' } });
  expect(entry.decide(canary, 'wide')).toMatchObject({ by: 'match', rule: { tag: 'gray' } });
  expect(entry.decide(requestOf(), 'gray')).toMatchObject({ by: 'ratio', rule: { tag: 'wide' } });
});

test.each([
  ['at random', [{ ratio: 30 }, { ratio: 20 }], { a: 30, b: 20, base: 50 }],
  [
    'by one key',
    [
      { ratio: 30, stickyBy },
      { ratio: 20, stickyBy },
    ],
    { a: 30, b: 20, base: 50 },
  ],
  [
    'by two keys',
    [
      { ratio: 30, stickyBy },
      { ratio: 60, stickyBy: { header: 'device' } },
    ],
    { a: 30, b: 60, base: 10 },
  ],
  [
    'with one tag twice',
    [
      { ratio: 30, stickyBy },
      { ratio: 20, stickyBy, tag: 'a' },
    ],
    { a: 50, base: 50 },
  ],
  ['with the key absent', [{ ratio: 30, stickyBy: { cookie: 'uid' } }], { a: 30, base: 70 }],
  ['leaving nothing', [{ ratio: 33.3 }, { ratio: 66.7, stickyBy }], { a: 33.3, b: 66.7 }],
  ['off the route', [{ ratio: 90, routes: [{ pathPrefix: '/x' }] }, { ratio: 20 }], { b: 20, base: 80 }],
  ["by a route's ratio", [{ routes: [{ ratio: 10 }] }, { ratio: 0 }], { a: 10, base: 90 }],
])('lanes get their shares %s', async (_, specs, shares) => {
  const lanes = lanesOf(await entryOf(...specs.map((spec, i) => laneOf('ab'[i], spec))));
  expect([...new Set(lanes)].sort()).toEqual(Object.keys(shares));
  for (const [tag, share] of Object.entries(shares)) {
    expect(Math.abs(lanes.filter((lane) => lane === tag).length / 100 - share)).toBeLessThan(1.5);
  }
});

test.each([10, 11, 50])('a sticky ratio of %i takes the users whose documented draw is below it', async (ratio) => {
  const expected = users.map((_, i) => ((hash(String(i), hash('gray')) / 2 ** 32) * 100 < ratio ? 'gray' : 'base'));
  expect(lanesOf(await entryOf(laneOf('gray', { ratio, stickyBy })))).toEqual(expected);
});

test('an empty key is drawn at random, so that anonymous users are not one user', async () => {
  const entry = await entryOf(laneOf('gray', { ratio: 50, stickyBy }));
  const decide = (draw) => entry.decide(requestOf({ uid: '' }), undefined, () => draw)?.rule.tag;
  expect([0.499, 0.5].map(decide)).toEqual(['gray', undefined]);
});
