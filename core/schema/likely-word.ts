import { quoted } from './field-problem.js';

/** Insertions, deletions, replacements and swaps of neighbours that turn `a` into `b`. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replace = above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(above[j]! + 1, row[j - 1]! + 1, replace, swapped ? rows[i - 2]![j - 2]! + 1 : Infinity));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

const bare = (word: string) =>
  word
    .slice(0, 256)
    .toLowerCase()
    .replace(/[\s_-]/g, '');

/** The known word that `given` is most likely a slip for: a near spelling, or else one that starts the same. */
export function likelyWord(given: string, known: readonly string[]): string | undefined {
  const word = bare(given);
  let best: string | undefined;
  let least = Math.min(3, Math.max(1, Math.floor(word.length / 3))) + 1;
  for (const candidate of known) {
    const distance = editDistance(word, bare(candidate));
    if (distance < least) [best, least] = [candidate, distance];
  }
  const starts = (whole: string, start: string) => start.length >= 4 && whole.startsWith(start);
  return best ?? known.find((candidate) => starts(bare(candidate), word) || starts(word, bare(candidate)));
}

/** The end of a message: `; did you mean "gray"?`, or nothing. */
export function didYouMean(given: unknown, known: readonly string[]): string {
  const likely = typeof given === 'string' ? likelyWord(given, known) : undefined;
  return likely === undefined ? '' : `; did you mean ${quoted(likely)}?`;
}
