import type { ModelCall } from '../../kit/ai/model-call.js';
import { chainFilters, filterWhole, WordReplacer } from '../../kit/ai/text-filter.js';
import type { TextFilter } from '../../kit/ai/text-filter.js';
import type { WordMatcher } from '../../kit/ai/word-matcher.js';
import { editValues } from './edit-text.js';
import type { Masks } from './masks.js';

/** ai-statistics reads a response after its values are restored or, behind ai-json-resp, before its words are checked. */
export function concealment(words: WordMatcher, masks: Masks): ModelCall['conceal'] {
  let filter: TextFilter | undefined;
  return (text, cut) => {
    if (!filter) {
      const concealers = masks.concealers();
      if (!concealers) return '[not recorded]';
      filter = chainFilters([...concealers, new WordReplacer(words, () => '[denied]')]);
    }
    const both = filter;
    if (!cut) return editValues(text, (value) => filterWhole(both, value));
    // What is held back may be the first half of a value.
    const passed = both.push(text);
    both.flush();
    return passed;
  };
}
