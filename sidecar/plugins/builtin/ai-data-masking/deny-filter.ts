import { WordReplacer } from '../../kit/ai/text-filter.js';
import type { TextFilter } from '../../kit/ai/text-filter.js';
import type { WordMatcher } from '../../kit/ai/word-matcher.js';

/** Thrown where a denied word is found. It does not say which: the word is as sensitive in a log as anywhere. */
export class Denied extends Error {}

export function refuseWords(words: WordMatcher, text: string): void {
  if (words.foundIn(text)) throw new Denied();
}

/** Passes text on up to the first character of a denied word, and then throws Denied. */
export function denyFilter(words: WordMatcher): TextFilter {
  return new WordReplacer(words, () => {
    throw new Denied();
  });
}
