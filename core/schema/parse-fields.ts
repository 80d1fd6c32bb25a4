import type { z } from 'zod';
import { Conformer } from './conform.js';
import { quoted } from './field-problem.js';
import type { FieldPath, FieldProblem, SourceText } from './field-problem.js';
import { didYouMean } from './likely-word.js';

export interface ParsedFields<Value> {
  /** Undefined when there are problems. */
  value: Value | undefined;
  /** What the schema was given: scalars in their right types, no defaults yet. It parses again without its source. */
  input: unknown;
  problems: FieldProblem[];
}

const typeNames: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a mapping',
  record: 'a mapping',
};

function bound(word: 'least' | 'most', limit: number | bigint, { origin, inclusive, input }: Bounded): string {
  if (origin === 'string' || origin === 'array') {
    if (word === 'least' && limit === 1) return 'must not be empty';
    return `must have at ${word} ${String(limit)} ${origin === 'string' ? 'characters' : 'items'}`;
  }
  const relation = inclusive === false ? { least: 'more than', most: 'less than' }[word] : `at ${word}`;
  return `must be ${relation} ${String(limit)}, not ${quoted(input)}`;
}
type Bounded = { origin: string; inclusive?: boolean; input?: unknown };

function choice(allowed: readonly unknown[], input: unknown): string {
  const words = allowed.map(String);
  const list = words.length === 1 ? words.join() : `one of ${words.join(', ')}`;
  if (input === undefined) return `is required: ${list}`;
  return `must be ${list}, not ${quoted(input)}${words.length > 1 ? didYouMean(input, words) : ''}`;
}

/** Words for the issues whose schema gives none of its own. */
function explain(issue: z.core.$ZodRawIssue): string | undefined {
  const { input } = issue;
  switch (issue.code) {
    case 'invalid_type': {
      if (input === undefined) return 'is required';
      const message = `must be ${typeNames[issue.expected] ?? issue.expected}, not ${quoted(input)}`;
      if (issue.expected === 'string' && typeof input !== 'object') return `${message}; put it in quotes`;
      if (issue.expected === 'array' && typeof input === 'string') return `${message}; put it in [brackets]`;
      return message;
    }
    case 'invalid_value':
      return choice(issue.values, input);
    case 'too_small':
      return bound('least', issue.minimum, issue);
    case 'too_big':
      return bound('most', issue.maximum, issue);
    case 'invalid_format':
      return issue.format === 'regex' ? `must match ${String(issue.pattern)}` : `is not a valid ${issue.format}`;
    case 'invalid_union':
      if (input === undefined) return 'is required';
      return issue.errors.length > 0 ? `${quoted(input)} is in none of the forms that this field takes` : undefined;
    default:
      return undefined;
  }
}

function problemsOf(issue: z.core.$ZodIssue, above: FieldPath): FieldProblem[] {
  const path = [...above, ...(issue.path as FieldPath)];
  if (issue.code === 'invalid_key') return issue.issues.flatMap((inner) => problemsOf(inner, path));
  if (issue.code === 'invalid_union') {
    // When only one form has the value's type, that is the form the user meant.
    const meant = issue.errors.filter((form) => !form.some((one) => one.code === 'invalid_type' && !one.path.length));
    if (meant.length === 1) return meant.flat().flatMap((inner) => problemsOf(inner, path));
  }
  return [{ path, message: issue.message }];
}

/**
 * Checks what a user wrote against any schema, and reports every mistake. A `z.strictObject` names the likely fix for
 * a misspelt key. `at` is where `value` stands in its object: it starts each problem's path and each `sourceText` call.
 */
export function parseFields<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  { at = [], sourceText }: { at?: FieldPath; sourceText?: SourceText } = {},
): ParsedFields<z.output<Schema>> {
  const conformer = new Conformer(sourceText);
  const input = conformer.conform(schema, value, at);
  const { data, error } = schema.safeParse(input, { error: explain });
  const refused = (error?.issues ?? []).flatMap((issue) => problemsOf(issue, at));
  const problems = [
    ...conformer.problems,
    ...refused.map(({ path, message }) => ({ path: conformer.asWritten(path), message })),
  ];
  return { value: problems.length > 0 ? undefined : data, input, problems };
}
