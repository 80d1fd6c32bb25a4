import { objectKey } from '../../../core/kubernetes/objects.js';
import { formatPath } from '../../../core/schema/field-problem.js';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import type { Arranged } from '../ingress/arrange.js';
import { shapeProblems } from '../discovery/services.js';
import { readIngress } from '../ingress/read-ingress.js';
import type { Ingress } from '../ingress/read-ingress.js';
import { referenceProblems } from '../ingress/mistakes.js';
import type { Objects, Source, SourceObject } from './objects.js';

/** Oldest first. */
export function ingressesIn(objects: Objects): Ingress[] {
  return objects
    .all('Ingress')
    .map(readIngress)
    .sort((a, b) => (a.seniority < b.seniority ? -1 : 1));
}

/** Every object that has a mistake. `complete` says that there are no other objects anywhere. */
export function findMistakes(
  objects: Objects,
  arranged: Arranged,
  complete: boolean,
): Map<SourceObject, FieldProblem[]> {
  const found = new Map<SourceObject, FieldProblem[]>();
  for (const object of objects.all('Ingress')) {
    const ingress = readIngress(object);
    const together = arranged.problems.get(ingress) ?? [];
    const problems = [...ingress.problems, ...together, ...referenceProblems(ingress, objects, complete)];
    if (problems.length > 0) found.set(object, problems);
  }
  for (const object of [...objects.all('Service'), ...objects.all('EndpointSlice')]) {
    if (shapeProblems(object).length > 0) found.set(object, shapeProblems(object));
  }
  return found;
}

/** Kubernetes forgets an event after an hour. */
const REMIND_MS = 45 * 60_000;

/** Tells the source of each mistake when it appears, and now and then for as long as it lasts. */
export class MistakeLog {
  private current = new Map<SourceObject, FieldProblem[]>();
  private readonly reminder = setInterval(() => {
    for (const [object, problems] of this.current) this.source?.report(object, problems);
  }, REMIND_MS).unref();

  /** With no source it only keeps the list, because another worker does the telling. */
  constructor(private readonly source: Source | undefined) {}

  get all(): { object: string; field: string; message: string }[] {
    return [...this.current].flatMap(([object, problems]) =>
      problems.map(({ path, message }) => ({
        object: `${object.kind} ${objectKey(object)}`,
        field: formatPath(path),
        message,
      })),
    );
  }

  update(found: Map<SourceObject, FieldProblem[]>): void {
    for (const [object, problems] of found) {
      const told = new Set(this.current.get(object)?.map((problem) => JSON.stringify(problem)));
      const fresh = problems.filter((problem) => !told.has(JSON.stringify(problem)));
      if (fresh.length > 0) this.source?.report(object, fresh);
    }
    this.current = found;
  }

  stop(): void {
    clearInterval(this.reminder);
  }
}
