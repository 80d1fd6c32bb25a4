import { filterWhole, WordReplacer } from '../../kit/ai/index.js';
import type { ModelCall, TextFilter, WordMatcher } from '../../kit/ai/index.js';
import { editValues } from './edit-text.js';
import { chainFilters } from './filters.js';
import type { Masks } from './masks.js';

/**
 * Hides original values and denied words in what ai-statistics records. That plugin reads a response after its values
 * are restored or, behind ai-json-resp, before its words are checked.
 */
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
