import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { quoted } from '../../../core/schema/field-problem.js';
import { messageOf } from '../../../core/log.js';

const load = createRequire(import.meta.url);

/** Compiles an RE2 pattern, or throws an error that says what is wrong. The library is loaded for the first one. */
export function compilePattern(source: string, ignoreCase = false): RE2JS {
  const library = (load('re2js') as { RE2JS: typeof RE2JS }).RE2JS;
  try {
    return library.compile(source, ignoreCase ? library.CASE_INSENSITIVE : 0);
  } catch (error) {
    const hint = /\(\?<?[=!]|\\[1-9]/.test(source) ? ' (RE2 has no look-around and no back-references)' : '';
    throw new Error(`${quoted(source)} is not an RE2 pattern: ${messageOf(error)}${hint}`, { cause: error });
  }
}

/** Text that every match of the pattern starts with. It may be shorter than the longest such text. */
export function literalStart(source: string): string {
  if (hasOuterChoice(source)) return '';
  const [start] = /^[^\\.+*?()|[\]{}^$]*/.exec(source)!;
  return /[*?{]/.test(source.charAt(start.length)) ? start.slice(0, -1) : start;
}

function hasOuterChoice(source: string): boolean {
  let depth = 0;
  for (const [part] of source.matchAll(/\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]|[()|]/gs)) {
    if (part === '(') depth++;
    else if (part === ')') depth--;
    else if (part === '|' && depth === 0) return true;
  }
  return false;
}
