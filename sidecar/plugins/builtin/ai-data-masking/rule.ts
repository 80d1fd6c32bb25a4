import { createHash } from 'node:crypto';
import { RE2JS } from 're2js';
import type { Matcher } from 're2js';
import { UserError } from '../../kit/index.js';
import { expandGrok } from './grok.js';
import { staysWithinWords } from './segments.js';

export interface RuleFields {
  regex: string;
  type: 'replace' | 'hash';
  restore: boolean;
  value?: string | undefined;
}

export interface Rule {
  pattern: RE2JS;
  restore: boolean;
  /** Whether the pattern spells out the end of a JSON key, as `"password":\s*"[^"]*"` does. */
  namesKey: boolean;
  withinWords: boolean;
  /** The text that takes a match's place. */
  mask(match: Matcher): string;
}

function replacement(value: string, pattern: RE2JS): Rule['mask'] {
  const parts = value.split(/(\$\$|\$\{\w+\}|\$\w+)/).map((part, i) => {
    if (i % 2 === 0) return part;
    if (part === '$$') return '$';
    const name = part.replace(/[${}]/g, '');
    const groups = pattern.namedGroups();
    const group = Object.hasOwn(groups, name) ? groups[name]! : Number(name);
    if (group <= pattern.groupCount()) return group;
    throw new UserError(`the regex has no group for ${part}; write \${NAME} before a letter, and $$ for a dollar sign`);
  });
  return (match) => parts.map((part) => (typeof part === 'string' ? part : (match.group(part) ?? ''))).join('');
}

const md5: Rule['mask'] = (match) => createHash('md5').update(match.group()!).digest('hex');

/** Throws for a pattern that RE2 refuses, an unknown grok name or an unknown group. */
export function compileRule({ regex, type, restore, value = '' }: RuleFields): Rule {
  const source = expandGrok(regex);
  const pattern = RE2JS.compile(source, RE2JS.LOOKBEHINDS);
  const namesKey = /"(?:(?:\\s| )[*+?]?)?:/.test(regex);
  return {
    pattern,
    restore,
    namesKey,
    withinWords: staysWithinWords(source),
    mask: type === 'hash' ? md5 : replacement(value, pattern),
  };
}
