import { UserError } from '../user-error.js';

/** A mistake in a user's file, or a notice about it. */
export interface Problem {
  file: string;
  /** From 1. Absent when the problem is with the whole file. */
  line?: number;
  /** Such as `spec.routes[0].host`. */
  field?: string;
  message: string;
}

/** `FILE:LINE: FIELD: MESSAGE`, which editors and CI systems turn into a link. */
export function formatProblem({ file, line, field, message }: Problem): string {
  return [line === undefined ? file : `${file}:${line}`, field, message].filter(Boolean).join(': ');
}

/** One line a problem, in the order of the files and their lines. */
export function formatProblems(problems: readonly Problem[]): string {
  const sorted = problems.toSorted((a, b) => a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0));
  return [...new Set(sorted.map(formatProblem))].join('\n');
}

/** Throws a UserError that lists the problems, if there are any. `outcome` is such as "nothing was changed". */
export function refuseProblems(problems: readonly Problem[], outcome?: string): void {
  if (problems.length === 0) return;
  const list = formatProblems(problems);
  const count = new Set(problems.map(formatProblem)).size;
  throw new UserError(`${count} ${count === 1 ? 'problem' : 'problems'}${outcome ? `; ${outcome}` : ''}\n${list}`);
}
