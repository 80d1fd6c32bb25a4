const UNITS = 0x10000;

/** An Aho-Corasick automaton: it finds any of its words in one pass over a text, however many there are. */
export class WordMatcher {
  /** By state: the length of the longest word that ends at the last character read, or 0. */
  readonly matched = [0];
  /** By state: how many of the last characters could still grow into a word. */
  readonly open = [0];
  private readonly edges = new Map<number, number>();
  private readonly fallback = [0];

  constructor(words: Iterable<string>) {
    // Level by level, so that the shorter suffix that a state falls back to is complete before it is needed.
    let growing = [...words].filter(Boolean).map((word) => ({ word, state: 0 }));
    for (let depth = 1; growing.length > 0; depth++) {
      for (const entry of growing) {
        const state = this.extend(entry.state, entry.word.charCodeAt(depth - 1));
        entry.state = state;
        if (entry.word.length === depth) this.matched[state] = depth;
        else this.open[state] = depth;
      }
      growing = growing.filter(({ word }) => word.length > depth);
    }
  }

  /** The state after one more UTF-16 unit. The first state is 0. */
  step(from: number, unit: number): number {
    for (let state = from; ; state = this.fallback[state]!) {
      const next = this.edges.get(state * UNITS + unit);
      if (next !== undefined) return next;
      if (state === 0) return 0;
    }
  }

  get isEmpty(): boolean {
    return this.edges.size === 0;
  }

  foundIn(text: string): boolean {
    if (this.isEmpty) return false;
    for (let i = 0, state = 0; i < text.length; i++) {
      state = this.step(state, text.charCodeAt(i));
      if (this.matched[state]) return true;
    }
    return false;
  }

  private extend(parent: number, unit: number): number {
    const known = this.edges.get(parent * UNITS + unit);
    if (known !== undefined) return known;
    const fallback = parent === 0 ? 0 : this.step(this.fallback[parent]!, unit);
    const state = this.fallback.push(fallback) - 1;
    this.matched.push(this.matched[fallback]!);
    this.open.push(this.open[fallback]!);
    this.edges.set(parent * UNITS + unit, state);
    return state;
  }
}
