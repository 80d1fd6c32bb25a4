import { isDeepStrictEqual } from 'node:util';
import { isMapping } from '../core/schema/field-problem.js';
import type { FieldPath } from '../core/schema/field-problem.js';

/** As in JSON Patch, where `add` in a list inserts. */
export type Change = { op: 'add' | 'replace'; path: FieldPath; value: unknown } | { op: 'remove'; path: FieldPath };

const nameOf = (item: unknown) => (isMapping(item) ? item.name : undefined);

/** For a list that only gained items, by their names. Undefined for any other. */
function insertions(before: unknown[], after: unknown[], path: FieldPath): Change[] | undefined {
  let matched = 0;
  const found = after.flatMap((value, index): Change[] =>
    matched < before.length && nameOf(value) === nameOf(before[matched])
      ? changes(before[matched++], value, [...path, index])
      : [{ op: 'add', path: [...path, index], value }],
  );
  return matched === before.length ? found : undefined;
}

/** The steps from `before` to `after`. What is the same in both is not mentioned, so it stays as it was written. */
export function changes(before: unknown, after: unknown, path: FieldPath = []): Change[] {
  if (isDeepStrictEqual(before, after)) return [];
  if (isMapping(before) && isMapping(after)) {
    return Object.keys({ ...before, ...after }).flatMap((key): Change[] => {
      if (!Object.hasOwn(after, key)) return [{ op: 'remove', path: [...path, key] }];
      if (!Object.hasOwn(before, key)) return [{ op: 'add', path: [...path, key], value: after[key] }];
      return changes(before[key], after[key], [...path, key]);
    });
  }
  const inserted = Array.isArray(before) && Array.isArray(after) ? insertions(before, after, path) : undefined;
  return inserted ?? [{ op: 'replace', path, value: after }];
}
