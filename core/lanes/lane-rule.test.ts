import { expect, test } from 'vitest';
import { laneOf, requestOf } from '../../test/support/lane-objects.js';
import { LaneRule } from './lane-rule.js';

const ruleOf = (spec) => LaneRule.compile(laneOf('gray', spec));
const conditions = ['a', 'b'].map((header) => ({ header, equals: '1' }));

test.each([
  [{ all: conditions }, [false, false, false, true]],
  [{ any: conditions }, [false, true, true, true]],
  [undefined, [false, false, false, false]],
])('match %j', async (match, expected) => {
  const rule = await ruleOf({ match });
  expect([{}, { a: '1' }, { b: '1' }, { a: '1', b: '1' }].map((one) => rule.matches(requestOf(one)))).toEqual(expected);
});

test('the tag is the name unless it is given', async () => {
  expect([(await ruleOf({})).tag, (await ruleOf({ tag: 'V2' })).tag]).toEqual(['gray', 'V2']);
});

test.each([
  ['other.test', '/a', 1],
  ['other.test', '/a/?x=1', 1],
  ['other.test', '/ab', undefined],
  ['other.test', '/A', undefined],
  ['other.test', '/?/a', undefined],
  ['other.test', '/a/b/c', 0],
  ['x.example.com', '/a/b', 2],
  ['x.y.example.com', '/', undefined],
  ['example.com', '/', undefined],
  ['SHOP.example.com.:8080', '/cart', 30],
  ['shop.example.com', '/', 2],
  ['[::1]:8080', '/', 3],
])('the ratio on %s%s is %s', async (host, target, ratio) => {
  const routes = [
    { pathPrefix: '/a', ratio: 1 },
    { pathPrefix: '/a/b/', ratio: 0 },
    { host: '*.example.com', ratio: 2 },
    { host: 'Shop.Example.com', pathPrefix: '/cart' },
    { host: '[::1]', ratio: 3 },
  ];
  expect((await ruleOf({ ratio: 30, routes })).ratioOn(requestOf({}, target, host))).toBe(ratio);
});

test('routes limit match too', async () => {
  const rule = await ruleOf({ match: { any: conditions }, routes: [{ pathPrefix: '/a' }] });
  expect(['/a', '/b'].map((path) => rule.matches(requestOf({ a: '1' }, path)))).toEqual([true, false]);
});
