import { z } from 'zod';
import { isMapping, quoted } from './field-problem.js';
import type { FieldPath } from './field-problem.js';

/** Text that matches `pattern`. `what` ends the sentence "... is not". */
export function textLike(pattern: RegExp, what: string) {
  return z.string().regex(pattern, { error: ({ input }) => `${quoted(input)} is not ${what}` });
}

export const resourceName = textLike(
  /^[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?$/,
  'a name: use lower-case letters, digits, "-" and ".", with a letter or digit at each end',
);

export const namespaceName = textLike(
  /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/,
  'a namespace: use up to 63 lower-case letters, digits and "-", with a letter or digit at each end',
);

export const serviceName = textLike(/^\w[\w.-]{0,252}$/, 'a service name: use letters, digits, "-", "_" and "."');

export const hostPattern = textLike(
  /^(?:(?:\*\.)?[\w-]+(?:\.[\w-]+)*|\[[0-9A-Fa-f:.]+\])$/,
  'a host such as shop.example.com or *.example.com, without scheme, port or path',
);

/** Unlike `z.int()`, a fraction here does not stop the checks on the fields around it. */
export const wholeNumber = z.number().refine(Number.isSafeInteger, 'must be a whole number').meta({ type: 'integer' });

/** `30`, `"30"` and `30%` are all 30. */
export function percentage(number = z.number()) {
  const withoutSign = (value: unknown) =>
    typeof value === 'string' && /^\s*-?(?:\d+(?:\.\d+)?|\.\d+)\s*%?\s*$/.test(value) ? parseFloat(value) : value;
  return z.preprocess(withoutSign, number.min(0).max(100)).meta({ title: 'percentage' });
}

export type Refuse = (message: string, path?: FieldPath) => void;

/**
 * A check across the fields of a mapping. It runs even when some fields are wrong, so that every mistake is reported
 * at once; that is why it sees them untyped.
 */
export function acrossFields(check: (fields: Record<string, unknown>, refuse: Refuse) => void) {
  return z.superRefine<object>(
    (fields, context) =>
      check(fields as Record<string, unknown>, (message, path = []) =>
        context.addIssue({ code: 'custom', message, path: [...path] }),
      ),
    { when: ({ value }) => isMapping(value) },
  );
}

export function exactlyOne(what: string, keys: readonly string[]) {
  return acrossFields((fields, refuse) => {
    const given = keys.filter((key) => fields[key] !== undefined);
    if (given.length === 0) refuse(`needs one ${what}: ${keys.join(', ')}`);
    if (given.length > 1) refuse(`takes only one ${what}, but has ${given.join(' and ')}`);
  });
}
