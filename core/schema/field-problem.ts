/** Where a field stands in an object: `['spec', 'routes', 0, 'host']`. */
export type FieldPath = readonly (string | number)[];

/** A mistake in one field of an object that may not have come from a file. */
export interface FieldProblem {
  path: FieldPath;
  message: string;
}

/** The scalar at `path` as the user typed it, or undefined when that is not known. */
export type SourceText = (path: FieldPath) => string | undefined;

/** `spec.routes[0].host`, or `metadata.labels["alicloud.service.tag"]`. */
export function formatPath(path: FieldPath): string {
  const steps = path.map((key) =>
    typeof key === 'string' && /^[\w$-]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`,
  );
  return steps.join('').replace(/^\./, '');
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A user's value as a message shows it: on one line, and short. */
export function quoted(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (isMapping(value)) return 'a mapping';
  if (typeof value !== 'string') return String(value);
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 77)}...` : value);
}
