import { randomUUID } from 'node:crypto';

export type JsonObject = Record<string, unknown>;

/** Code that walks a document may recurse this far. */
const MAX_DEPTH = 256;
const MARK = randomUUID();
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, 'g');

/** An integer that a double would round, such as a 64-bit `seed`. It is written back digit for digit. */
export class LongInteger {
  constructor(readonly digits: string) {}

  toJSON(): string {
    return MARK + this.digits;
  }
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LongInteger);
}

// For reading documents of uncertain shape: what is not there is empty.
export const asObject = (value: unknown): JsonObject => (isObject(value) ? value : {});
export const asArray = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
export const asString = (value: unknown): string => (typeof value === 'string' ? value : '');

/** The index after the string that opens at `start`, or -1 when it never closes. */
export function stringEnd(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  return -1;
}

/** Puts each long integer of valid JSON in a marked string. Undefined when the text is nested too deeply. */
function markLongIntegers(text: string): string | undefined {
  const token = /["[\]{}]|-?\d[\d.eE+-]*/g;
  let marked = '';
  let copied = 0;
  let depth = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    const [found] = match;
    if (found === '"') token.lastIndex = stringEnd(text, match.index);
    else if (found === '[' || found === '{') depth++;
    else if (found === ']' || found === '}') depth--;
    else if (found.length > 15 && /^-?\d+$/.test(found) && !Number.isSafeInteger(Number(found))) {
      marked += `${text.slice(copied, match.index)}"${MARK}${found}"`;
      copied = token.lastIndex;
    }
    if (depth > MAX_DEPTH) return undefined;
  }
  return marked + text.slice(copied);
}

/** Undefined for what is not JSON, or is nested more than 256 deep. A byte-order mark is allowed. */
export function parseJson(source: string | Buffer): unknown {
  const text = source.toString().replace(/^\ufeff/, '');
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return undefined;
  }
  const marked = markLongIntegers(text);
  if (marked === undefined) return undefined;
  if (marked.length === text.length) return value;
  return JSON.parse(marked, (_, item: unknown) =>
    typeof item === 'string' && item.startsWith(MARK) ? new LongInteger(item.slice(MARK.length)) : item,
  );
}

export function formatJson(value: unknown): string {
  return JSON.stringify(value).replace(MARKED, '$1');
}

/** A string as it is, and any other value as JSON. */
export const textOf = (value: unknown): string => (typeof value === 'string' ? value : formatJson(value));
