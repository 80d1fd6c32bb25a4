import { isUtf8 } from 'node:buffer';
import { filterWhole, formatJson, parseJson } from '../../kit/ai/index.js';
import type { Place, TextFilter, WordMatcher } from '../../kit/ai/index.js';
import { chainFilters, denyFilter, refuseWords } from './filters.js';
import { editAt, editJsonText, editValues } from './edit-text.js';
import { withholdLogprobs } from './logprobs.js';
import { inScope, Places, responseConversation } from './scope.js';
import type { Scope } from './scope.js';

/** Inspects the response to one request: it restores masked values, and then looks for denied words. */
export class ResponseInspector {
  constructor(
    readonly scope: Scope,
    readonly words: WordMatcher,
    private readonly restorer: (() => TextFilter) | undefined,
  ) {}

  /** A filter for one text. Outside the scope, a text is only restored. */
  filter(checked: boolean): TextFilter {
    const filters: TextFilter[] = [];
    if (this.restorer) filters.push(this.restorer());
    if (checked) filters.push(denyFilter(this.words));
    return chainFilters(filters);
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
