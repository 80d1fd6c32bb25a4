import { Failure } from '../../kit/index.js';
import { filterWhole, WordMatcher, WordReplacer } from '../../kit/ai/index.js';
import type { TextFilter } from '../../kit/ai/index.js';
import { chainFilters } from './filters.js';
import { TimeSlicer } from './time-slicer.js';
import type { Rule } from './rule.js';
import { segmentsOf } from './segments.js';

/** The total length of a request's different masks. */
const MAX_MASK_CHARACTERS = 256 * 1024;
/** A longer mask is not restored, which bounds what a stream holds back. */
const MAX_RESTORED_LENGTH = 512;

/** The total length of the values that a recorded answer is searched for. */
const MAX_CONCEALED_CHARACTERS = 64 * 1024;

/** Masks the texts of one request, and remembers the originals so that its response can be restored. */
export class Masks {
  /** By mask: the value that it stands for, or undefined when that is in doubt or is not to be restored. */
  private readonly originals = new Map<string, string | undefined>();
  /** By rule: how often it wrote each mask. */
  private readonly written: Map<string, number>[];
  private readonly texts: string[] = [];
  private characters = 0;

  constructor(
    private readonly rules: readonly Rule[],
    private readonly slicer = new TimeSlicer(),
  ) {
    this.written = rules.map(() => new Map<string, number>());
  }

  /** Each rule works on what the one before it left. */
  async apply(text: string): Promise<string> {
    let masked = text;
    for (const [i, rule] of this.rules.entries()) masked = await this.applyRule(masked, rule, this.written[i]!);
    this.texts.push(masked);
    return masked;
  }

  /** For JSON whose values have been through `apply`: the rules that match a key with its value. None is restored. */
  async applyAcrossValues(json: string): Promise<string> {
    let masked = json;
    for (const rule of this.rules) {
      if (rule.namesKey) masked = await this.applyRule(masked, { ...rule, restore: false }, new Map());
    }
    return masked;
  }

  /**
   * Call it when the whole request is masked. It gives a factory of filters that undo the rules, the last one first, or
   * undefined when there is nothing to restore.
   */
  restoration(): (() => TextFilter) | undefined {
    const { originals } = this;
    const restore = (mask: string) => originals.get(mask) ?? mask;
    const matchers: WordMatcher[] = [];
    let texts = this.texts.splice(0);
    for (let i = this.rules.length - 1; i >= 0; i--) {
      const written = this.written[i]!;
      if (!this.rules[i]!.restore || written.size === 0) continue;
      const matcher = new WordMatcher([...written.keys()].filter((mask) => mask.length <= MAX_RESTORED_LENGTH));
      // Count the masks in the request itself. One that turns up where this rule did not put it is ambiguous, and is
      // not restored: the user typed it, or it is part of another mask.
      const seen = new Map<string, number>();
      const counter = new WordReplacer(matcher, (mask) => {
        seen.set(mask, (seen.get(mask) ?? 0) + 1);
        return '';
      });
      for (const text of texts) filterWhole(counter, text);
      for (const [mask, count] of written) {
        if (seen.get(mask) !== count) originals.set(mask, undefined);
      }
      if ([...written.keys()].every((mask) => originals.get(mask) === undefined)) continue;
      matchers.push(matcher);
      texts = texts.map((text) => filterWhole(new WordReplacer(matcher, restore), text));
    }
    if (matchers.length === 0) return undefined;
    return () => chainFilters(matchers.map((matcher) => new WordReplacer(matcher, restore)));
  }

  /** Filters that put the masks back where `restoration` took them away; undefined when the values are too long. */
  concealers(): TextFilter[] | undefined {
    let length = 0;
    for (const original of this.originals.values()) length += original?.length ?? 0;
    if (length > MAX_CONCEALED_CHARACTERS) return undefined;
    return this.written.flatMap((written) => {
      const masks = new Map<string, string>();
      for (const mask of written.keys()) {
        const original = this.originals.get(mask);
        // The second is its spelling in a tool call's arguments.
        if (original) masks.set(original, mask).set(JSON.stringify(original).slice(1, -1), mask);
      }
      return masks.size === 0 ? [] : new WordReplacer(new WordMatcher(masks.keys()), (value) => masks.get(value)!);
    });
  }

  private async applyRule(text: string, rule: Rule, written: Map<string, number>): Promise<string> {
    let masked = '';
    for (const segment of rule.withinWords ? segmentsOf(text) : [text]) {
      if (this.slicer.due) await this.slicer.yield();
      masked += rule.pattern.test(segment) ? await this.replaceIn(segment, rule, written) : segment;
    }
    return masked;
  }

  private async replaceIn(text: string, rule: Rule, written: Map<string, number>): Promise<string> {
    const match = rule.pattern.matcher(text);
    let masked = '';
    let copied = 0;
    while (match.find()) {
      if (this.slicer.due) await this.slicer.yield();
      if (match.start() === match.end()) continue;
      const mask = rule.mask(match);
      this.remember(mask, rule.restore ? match.group()! : undefined);
      written.set(mask, (written.get(mask) ?? 0) + 1);
      masked += text.slice(copied, match.start()) + mask;
      copied = match.end();
    }
    return masked + text.slice(copied);
  }

  private remember(mask: string, original: string | undefined): void {
    const { originals } = this;
    if (originals.has(mask)) {
      if (originals.get(mask) !== original) originals.set(mask, undefined);
      return;
    }
    this.characters += mask.length;
    if (this.characters > MAX_MASK_CHARACTERS) {
      throw new Failure(413, 'body-too-large', 'the request holds too many different values to mask');
    }
    originals.set(mask, original);
  }
}
