import { filterWhole, WordReplacer } from '../../kit/ai/index.js';
import type { TextFilter, WordMatcher } from '../../kit/ai/index.js';

/** Thrown where a denied word is found. It does not say which: the word is as sensitive in a log as anywhere. */
export class Denied extends Error {}

export function refuseWords(words: WordMatcher, text: string): void {
  if (words.foundIn(text)) throw new Denied();
}

/** Runs each filter on the output of the one before it. */
export function chainFilters(filters: TextFilter[]): TextFilter {
  return {
    push: (text) => filters.reduce((passed, filter) => filter.push(passed), text),
    flush: () => filters.reduce((passed, filter) => filterWhole(filter, passed), ''),
  };
}

/** Passes text on up to the first character of a denied word, and then throws Denied. */
export function denyFilter(words: WordMatcher): TextFilter {
  return new WordReplacer(words, () => {
    throw new Denied();
  });
}
