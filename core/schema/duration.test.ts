import { expect, test } from 'vitest';
import { duration as flag } from '../../cli/flags.js';
import { rolloutSchema } from '../lanes/rollout-schema.js';
import { parseDuration } from './duration.js';

const inRollout = (duration) => rolloutSchema.safeParse({ steps: [{ ratio: 5, duration }] }).success;

test.each([
  ['500ms', 500],
  ['1m30s', 90_000],
  ['1m500ms', 60_500],
  ['1.5h', 5_400_000],
  ['7d', 604_800_000],
  ['30', 30_000],
  ['0s', 0],
])('%s means the same in a flag and in a rollout', (text, ms) => {
  expect(parseDuration(text)).toBe(ms);
  expect(flag.parse(text)).toBe(ms);
  expect(inRollout(text)).toBe(true);
});

test.each(['', 's', '-5s', '5 minutes', '1m30', '5x', '1e3'])('"%s" is refused in both', (text) => {
  expect(parseDuration(text)).toBeUndefined();
  expect(() => flag.parse(text)).toThrow('is not a duration such as');
  expect(inRollout(text)).toBe(false);
});

test('a flag holds no more than a timer can wait', () => {
  expect(flag.parse('30d')).toBe(2 ** 31 - 1);
});
