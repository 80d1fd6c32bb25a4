// Finding where a pattern matches is some twenty times slower than asking whether it does, which runs on a DFA. So a
// long text is cut into segments where that cannot change the result, and only those with a match are searched.

const SEGMENT_LENGTH = 256;

/**
 * True only if a pattern is sure to match nothing but visible ASCII, with no regard to what lies beyond the next
 * character. It judges by the spelling, and says no when in doubt.
 */
export function staysWithinWords(source: string): boolean {
  if (/[^!-~]|\[\^|\[:|\(\?(?!:|P?<\w)/.test(source)) return false;
  const unescaped = source.replace(/\\[dwbB\W]/g, '_');
  return !unescaped.includes('\\') && !/[.^$]/.test(unescaped.replace(/\[[^\]]+\]/g, '_'));
}

/** Cuts a text before characters that are not visible ASCII. */
export function* segmentsOf(text: string, length = SEGMENT_LENGTH): Generator<string> {
  const gap = /[^!-~]/g;
  for (let start = 0; start < text.length;) {
    gap.lastIndex = start + length;
    const end = gap.exec(text)?.index ?? text.length;
    yield text.slice(start, end);
    start = end;
  }
}
