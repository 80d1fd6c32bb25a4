import { isUtf8 } from 'node:buffer';
import { formatJson, parseJson } from '../../kit/ai/json.js';
import type { Place } from '../../kit/ai/json-path.js';
import { chainFilters, filterWhole } from '../../kit/ai/text-filter.js';
import type { TextFilter } from '../../kit/ai/text-filter.js';
import type { WordMatcher } from '../../kit/ai/word-matcher.js';
import { denyFilter, refuseWords } from './deny-filter.js';
import { editAt, editJsonText, editValues } from './edit-text.js';
import { withholdLogprobs } from './logprobs.js';
import { inScope, Places, responseConversation } from './scope.js';
import type { Scope } from './scope.js';

/** What is done to the response to one request: masks are restored, and then denied words are looked for. */
export class ResponseInspector {
  constructor(
    readonly scope: Scope,
    readonly words: WordMatcher,
    private readonly restorer: (() => TextFilter) | undefined,
  ) {}

  /** A filter for one text. Outside the scope, a text is only restored. */
  filter(checked: boolean): TextFilter {
    return chainFilters([...(this.restorer ? [this.restorer()] : []), ...(checked ? [denyFilter(this.words)] : [])]);
  }

  /** The places to check, and those to filter at all. */
  placesIn(document: Place): { checked: Places; filtered: Places } {
    const spoken = responseConversation(document);
    const checked = inScope(this.scope, document, spoken);
    return { checked, filtered: new Places([...checked, ...(this.restorer ? spoken : [])]) };
  }

  /** Filters whole texts where they stand, and tells whether any changed. */
  edit(places: Iterable<Place>, checked: Places): boolean {
    let changed = false;
    for (const place of places) {
      const filter = this.filter(checked.has(place));
      if (editAt(place, (text) => editValues(text, (value) => filterWhole(filter, value)))) changed = true;
    }
    return changed;
  }

  /** Takes out what could give a denied word away, and tells whether there was any. */
  withhold(json: unknown): boolean {
    return !this.words.isEmpty && withholdLogprobs(json);
  }

  /** Whether text that is not JSON is in scope. */
  get checksText(): boolean {
    return this.scope.raw || this.scope.openai;
  }

  /** A response that is not a stream. Throws Denied. */
  whole(body: Buffer): Buffer {
    const text = body.toString();
    const json = parseJson(text);
    if (json === undefined && !isUtf8(body)) {
      if (this.checksText) refuseWords(this.words, text);
      return body;
    }
    const filter = this.filter(this.checksText);
    if (json === undefined) return Buffer.from(filterWhole(filter, text));
    const withheld = this.withhold(json);
    if (this.scope.raw) {
      const edited = editJsonText(withheld ? formatJson(json) : text, (piece) =>
        editValues(piece, (value) => filterWhole(filter, value)),
      );
      refuseWords(this.words, edited);
      return Buffer.from(edited);
    }
    const document = { holder: [json], key: 0 };
    const { checked, filtered } = this.placesIn(document);
    return this.edit(filtered, checked) || withheld ? Buffer.from(formatJson(document.holder[0])) : body;
  }
}
