import { formatPath } from '../../../core/schema/field-problem.js';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import { kindAndKey } from './objects.js';
import type { Source, SourceObject } from './objects.js';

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
        object: kindAndKey(object),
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
