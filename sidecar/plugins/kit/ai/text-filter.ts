import type { WordMatcher } from './word-matcher.js';

/** Changes a text that arrives in pieces. The result is the same wherever the text was cut. */
export interface TextFilter {
  /** Gives what can be passed on now. */
  push(text: string): string;
  /** Ends the text, and gives what was held back. The next `push` starts another text. */
  flush(): string;
}

export const filterWhole = (filter: TextFilter, text: string): string => filter.push(text) + filter.flush();

/** Replaces the leftmost, longest words, and holds back only characters that could begin one. */
export class WordReplacer implements TextFilter {
  private held = '';

  constructor(
    private readonly matcher: WordMatcher,
    private readonly replace: (word: string) => string,
  ) {}

  push(text: string): string {
    return this.scan(this.held + text, false);
  }

  flush(): string {
    return this.scan(this.held, true);
  }

  private scan(text: string, last: boolean): string {
    const { matcher } = this;
    let passed = '';
    let copied = 0;
    let state = 0;
    // The best word so far. It is replaced once no word that starts as early can still be completed.
    let start = Infinity;
    let end = 0;
    for (let read = 0; read < text.length;) {
      state = matcher.step(state, text.charCodeAt(read++));
      const length = matcher.matched[state]!;
      if (length > 0 && read - length <= start) {
        start = read - length;
        end = read;
      }
      const open = last && read === text.length ? 0 : matcher.open[state]!;
      if (read - open <= start) continue;
      passed += text.slice(copied, start) + this.replace(text.slice(start, end));
      copied = end;
      read = end;
      state = 0;
      start = Infinity;
    }
    const safe = last ? text.length : text.length - matcher.open[state]!;
    this.held = text.slice(safe);
    return passed + text.slice(copied, safe);
  }
}
