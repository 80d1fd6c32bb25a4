import { expect, test } from 'vitest';
import { laneOf, stamped } from './headers.js';

const lane = (tag) => `alicloud.service.tag=${tag}`;

test.each([
  [{ baggage: `a=1, ${lane('gray')}`, 'x-mse-tag': 'blue' }, 'gray'],
  [{ baggage: 'a=1', 'X-MSE-Tag': ' blue ' }, 'blue'],
  [{ baggage: [Buffer.from('a=1'), Buffer.from(lane('gray'))] }, 'gray'],
  [{ 'x-mse-tag': 'gray, blue' }, 'gray'],
  [new Headers({ 'x-mse-tag': 'gray' }), 'gray'],
  [{ baggage: lane('base'), 'x-mse-tag': 'blue' }, undefined],
  [{ baggage: lane('a%0D%0Ab') }, undefined],
  [{ 'x-mse-tag': null }, undefined],
  [undefined, undefined],
])('the lane of %j is %s', (headers, tag) => {
  expect(laneOf(headers)).toBe(tag);
});

const pairs = [
  ['Baggage', `a=1,${lane('old')}`],
  ['X-Mse-Tag', 'old'],
  ['accept', '*/*'],
];
const expected = [
  ['accept', '*/*'],
  ['baggage', `a=1,${lane('gray')}`],
  ['x-mse-tag', 'gray'],
];

test.each([
  ['a record', Object.fromEntries(pairs), Object.fromEntries(expected)],
  ['a flat list', pairs.flat(), expected.flat()],
  ['a list of pairs', pairs, expected],
  ['a Map', new Map(pairs), Object.fromEntries(expected)],
  ['Headers', new Headers(pairs), Object.fromEntries(expected)],
])('%s is stamped in a copy, with its other baggage', (_, headers, result) => {
  expect(stamped(Object.freeze(headers), 'gray')).toEqual(result);
});
