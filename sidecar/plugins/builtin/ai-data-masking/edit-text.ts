import { formatJson, parseJson, stringEnd, valueAt } from '../../kit/ai/index.js';
import type { Place } from '../../kit/ai/index.js';

/** `key` is the field that holds the text. */
export type Edit = (text: string, key: Place['key']) => string;

/** A JSON string may hold JSON, whose strings may hold more. This many levels are followed. */
export const MAX_NESTING = 4;

/** Whether a string is itself a JSON object or array, as the arguments and results of tools are. */
export const holdsJson = (text: string): boolean => /^\s*[[{]/.test(text) && parseJson(text) !== undefined;

/** Replaces the text at a place, and tells whether it changed. A number that changes becomes a string. */
export function editAt(place: Place, edit: Edit): boolean {
  const value = valueAt(place);
  const text = typeof value === 'string' ? value : formatJson(value);
  const edited = edit(text, place.key);
  return edited !== text && Reflect.set(place.holder, place.key, edited);
}

/** Edits each key, string and number of valid JSON, and leaves all other characters as they are. */
export function editJsonText(json: string, edit: Edit): string {
  const token = /"|-?\d[\d.eE+-]*/g;
  let edited = '';
  let copied = 0;
  let previous = '';
  for (let match = token.exec(json); match; match = token.exec(json)) {
    const quoted = match[0] === '"';
    if (quoted) token.lastIndex = stringEnd(json, match.index);
    const text = quoted ? (JSON.parse(json.slice(match.index, token.lastIndex)) as string) : match[0];
    const result = edit(text, previous);
    previous = text;
    if (result === text) continue;
    edited += json.slice(copied, match.index) + JSON.stringify(result);
    copied = token.lastIndex;
  }
  return edited + json.slice(copied);
}

/** Edits a text or, if it holds JSON, each value in that: escapes then hide nothing, and it stays JSON. */
export function editValues(text: string, edit: (text: string) => string, depth = 0): string {
  if (depth === MAX_NESTING || !holdsJson(text)) return edit(text);
  return editJsonText(text, (value) => editValues(value, edit, depth + 1));
}

/** Edits valid JSON as one text, without the escapes that it does not need. They stay if nothing else changes. */
export function editUnescaped(json: string, edit: (text: string) => string): string {
  const plain = json.replace(/(?:\\u[0-9a-fA-F]{4}){1,1024}|\\./g, (escapes) =>
    JSON.stringify(JSON.parse(`"${escapes}"`)).slice(1, -1),
  );
  const edited = edit(plain);
  return edited === plain ? json : edited;
}

/** Gives a synchronous `walk` an asynchronous edit. It walks twice: to collect the texts, and to put the edited ones in. */
export async function editAsync<Result>(
  walk: (edit: (text: string, key?: Place['key']) => string) => Result,
  edit: (text: string, key?: Place['key']) => Promise<string>,
): Promise<Result> {
  const found: Parameters<typeof edit>[] = [];
  const unedited = walk((text, key) => {
    found.push([text, key]);
    return text;
  });
  const edited: string[] = [];
  for (const [text, key] of found) edited.push(await edit(text, key));
  if (found.every(([text], i) => text === edited[i])) return unedited;
  let next = 0;
  return walk(() => edited[next++]!);
}
