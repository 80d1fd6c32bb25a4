import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { WordReplacer } from './text-filter.js';
import { WordMatcher } from './word-matcher.js';

const letters = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('a', 'b', 'c'), minLength, maxLength });
const marking = (words) => new WordReplacer(new WordMatcher(words), (word) => `<${word}>`);

test('finds and replaces what a regular expression would, wherever the text is cut', () => {
  const property = fc.property(fc.array(letters(1, 5), { minLength: 1 }), fc.array(letters(0, 6)), (words, pieces) => {
    const pattern = new RegExp(words.toSorted((a, b) => b.length - a.length).join('|'), 'g');
    const text = pieces.join('');
    const filter = marking(words);
    expect(pieces.map((piece) => filter.push(piece)).join('') + filter.flush()).toBe(text.replace(pattern, '<$&>'));
    expect(new WordMatcher(words).foundIn(text)).toBe(pattern.test(text));
  });
  fc.assert(property, { seed: 8, numRuns: 1000 });
});

test('holds back only what could begin a word', () => {
  const filter = marking(['secret']);
  expect(['a sec', 'ond s', 'ecret', ' se'].map((piece) => filter.push(piece))).toEqual([
    'a ',
    'second ',
    '<secret>',
    ' ',
  ]);
  expect(filter.flush()).toBe('se');
});

test('takes one step a character, however long the list', () => {
  const matcher = new WordMatcher(Array.from({ length: 20_000 }, (_, i) => `word${i}!`));
  const step = vi.spyOn(matcher, 'step');
  const text = 'word123 wor word19999? word19999!';
  expect(matcher.foundIn(text)).toBe(true);
  expect(step).toHaveBeenCalledTimes(text.length);
});
