import { parseJson, stringEnd } from '../../kit/ai/index.js';

/** An answer full of brackets may be read this many times over, which keeps the search linear. */
const MAX_PASSES = 16;

/** The index after the bracket that closes the one at `start`, or -1. */
function closingOf(text: string, start: number): number {
  const token = /["[\]{}]/g;
  token.lastIndex = start;
  let depth = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    if (match[0] === '"') {
      const end = stringEnd(text, match.index);
      if (end < 0) return -1;
      token.lastIndex = end;
    } else {
      depth += '[{'.includes(match[0]) ? 1 : -1;
      if (depth === 0) return token.lastIndex;
    }
  }
  return -1;
}

/** The outermost objects and arrays in prose, the longest first: `[1]` is more often a footnote than the answer. */
function bracketed(text: string): string[] {
  const opening = /\{\s*["}]|\[\s*(?:["[\]{\d-]|true|false|null)/g;
  const found: string[] = [];
  let budget = text.length * MAX_PASSES;
  while (budget > 0 && found.length < 256) {
    const match = opening.exec(text);
    if (!match) break;
    const end = closingOf(text, match.index);
    if (end >= 0) {
      found.push(text.slice(match.index, end));
      opening.lastIndex = end;
      continue;
    }
    // What is inside broken or unfinished JSON is a fragment, and must not pass for the answer.
    const isUnfinishedJson = /^[[\s]*(?:\{\s*"|")/.test(text.slice(match.index, match.index + 256));
    if (isUnfinishedJson) break;
    budget -= text.length - match.index;
  }
  return found.sort((a, b) => b.length - a.length);
}

/** The pieces of an answer that are JSON, the likeliest first: all of it, its fenced blocks, then what is in its prose. */
export function* jsonIn(answer: string): Generator<string> {
  // A reasoning model drafts its answer between these tags.
  const thought = answer.trimStart().startsWith('<think>') ? answer.indexOf('</think>') : -1;
  const text = answer.slice(thought < 0 ? 0 : thought + '</think>'.length).trim();
  if (parseJson(text) !== undefined) {
    yield text;
    return;
  }
  const blocks = text.split('```', 256).filter((_, i) => i % 2 === 1);
  const fenced = blocks.map((block) => block.replace(/^json\w*|^[A-Za-z]+(?=\r?\n[^])/i, '').trim());
  for (const piece of [...fenced, ...bracketed(text)]) {
    if (parseJson(piece) !== undefined) yield piece;
  }
}
