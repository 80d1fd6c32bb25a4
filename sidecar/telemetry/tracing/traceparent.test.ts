import { expect, test } from 'vitest';
import { isSampled, isTraceparent } from './traceparent.js';

const ids = `${'ab'.repeat(16)}-${'12'.repeat(8)}`;

test.each([
  [`00-${ids}-01`, true],
  [`01-${ids}-01-more`, true],
  [`00-${ids}-01-more`, false],
  [`ff-${ids}-01`, false],
  [`00-${ids.toUpperCase()}-01`, false],
  [`00-${'0'.repeat(32)}-${'12'.repeat(8)}-01`, false],
  [`00-${'ab'.repeat(16)}-${'0'.repeat(16)}-01`, false],
  [`00-${ids}-01, 00-${ids}-01`, false],
  ['', false],
])('%s is valid: %s', (header, valid) => {
  expect(isTraceparent(header)).toBe(valid);
});

test('the lowest flag says whether a trace is sampled, whatever the others', () => {
  for (let flags = 0; flags < 256; flags++) {
    expect(isSampled(`00-${ids}-${flags.toString(16).padStart(2, '0')}`)).toBe(flags % 2 === 1);
  }
});
