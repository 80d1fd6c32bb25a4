import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { baggageWithLane, laneInBaggage, TAG_KEY as KEY } from './baggage.js';
import { TAG_PATTERN } from './tag.js';

describe('reading', () => {
  test.each([
    [`${KEY}=gray`, 'gray'],
    [`a=1,${KEY}=gray,b=2`, 'gray'],
    [`a=1 \t, \t${KEY} \t= \tgray \t, b=2`, 'gray'],
    [`${KEY}=gray ; ttl=3;flag`, 'gray'],
    [`${KEY}=gr%61y`, 'gray'],
    [`${KEY}=%E7%81%b0`, '灰'],
    [`${KEY}=%FF`, '\ufffd'],
    [`${KEY}=100%`, '100%'],
    [`${KEY}=a+b=c`, 'a+b=c'],
    [`${KEY}=one,${KEY}=two`, 'one'],
    [`,,broken,${KEY}=gray,`, 'gray'],
  ])('%j names %s', (baggage, lane) => expect(laneInBaggage(baggage)).toBe(lane));

  test.each([
    '',
    KEY,
    `${KEY}=`,
    `x${KEY}=gray`,
    `${KEY}2=gray`,
    `a=${KEY}=gray`,
    `a=1;${KEY}=gray`,
    `${KEY.toUpperCase()}=gray`,
  ])('%j names no lane', (baggage) => expect(laneInBaggage(baggage)).toBeUndefined());
});

describe('writing', () => {
  test.each([
    [undefined, 'gray', `${KEY}=gray`],
    [undefined, '', ''],
    [`${KEY}=old`, '', ''],
    ['a=%2c;p , b = 2', 'gray', `a=%2c;p , b = 2,${KEY}=gray`],
    [`${KEY}=one;p,a=1, ${KEY} =two`, 'gray', `a=1,${KEY}=gray`],
    [`a=1;${KEY}=x,,${KEY}=old`, '', `a=1;${KEY}=x`],
    ['', 'a b,c', `${KEY}=a%20b%2Cc`],
    ['city=\xe4\xbd\xa0', '', 'city=\xe4\xbd\xa0'],
  ])('%j with lane %j', (baggage, lane, expected) => expect(baggageWithLane(baggage, lane)).toBe(expected));

  test('the lane stays within the 64 members and 8192 bytes that every hop must carry', () => {
    const members = (count) => Array.from({ length: count }, (_, i) => `k${i}=v`).join();
    const own = `${KEY}=gray`;
    expect(baggageWithLane(members(63), 'gray')).toBe(`${members(63)},${own}`);
    expect(baggageWithLane(members(64), 'gray')).toBe(`${own},${members(64)}`);
    const fitting = 'k='.padEnd(8192 - own.length - 1, 'v');
    expect(baggageWithLane(fitting, 'gray')).toBe(`${fitting},${own}`);
    expect(baggageWithLane(`${fitting}v`, 'gray')).toBe(`${own},${fitting}v`);
  });

  test('whatever was there, the lane written is the lane read, and removing it leaves none', () => {
    const pieces = fc.array(fc.constantFrom(KEY, '=', ',', ';', ' ', '\t', 'a', '%', '\xa0'), { maxLength: 20 });
    fc.assert(
      fc.property(pieces, fc.stringMatching(TAG_PATTERN), (parts, lane) => {
        expect(laneInBaggage(baggageWithLane(parts.join(''), lane))).toBe(lane);
        expect(laneInBaggage(baggageWithLane(parts.join(''), ''))).toBeUndefined();
      }),
    );
  });
});
