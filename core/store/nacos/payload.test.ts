import { expect, test } from 'vitest';
import { decodePayload, encodePayload } from './payload.js';

test('writes the fields that Nacos declares', () => {
  const bytes = encodePayload({ type: 'T', body: {}, headers: { k: 'v' }, clientIp: 'i' });
  expect(bytes.toString('hex')).toBe('120e 1a0154 3a060a016b120176 420169 1a04 12027b7d'.replaceAll(' ', ''));
});

test.each([0, 117, 118, 16_384, 3_000_000])('reads back a body of %i characters', (length) => {
  const payload = { type: 'T', body: { text: 'é'.repeat(length) } };
  expect(decodePayload(encodePayload(payload))).toEqual(payload);
});

test('skips fields that it does not know, and refuses a message that was cut short', () => {
  const bytes = encodePayload({ type: 'T', body: { a: 1 } });
  expect(decodePayload(Buffer.concat([Buffer.from('20ff012d00000000', 'hex'), bytes])).body).toEqual({ a: 1 });
  expect(() => decodePayload(bytes.subarray(0, -1))).toThrow('not a Nacos payload');
});
