import { isAlias, isMap, isNode, isScalar, isSeq } from 'yaml';
import type { Document, LineCounter, Pair } from 'yaml';
import { formatPath, isMapping } from '../schema/field-problem.js';
import type { FieldPath, SourceText } from '../schema/field-problem.js';
import type { Problem } from './problem.js';

/** The document that an object came from, and where in it the object stands (an item of a List is not at the top). */
export interface ManifestSource {
  file: string;
  document: Document.Parsed;
  lines: LineCounter;
  path: FieldPath;
}

/** One object of any kind from a user's file, which knows where each of its fields was written. */
export class Manifest {
  constructor(
    /** Plain data, not yet checked against any schema. */
    readonly object: Record<string, unknown>,
    readonly source: ManifestSource,
  ) {}

  get file(): string {
    return this.source.file;
  }

  /** Empty when the object has none, as are `apiVersion`, `name` and `namespace`. */
  get kind(): string {
    return typeof this.object.kind === 'string' ? this.object.kind : '';
  }

  get apiVersion(): string {
    return typeof this.object.apiVersion === 'string' ? this.object.apiVersion : '';
  }

  get name(): string {
    return this.textAt(['metadata', 'name']) ?? '';
  }

  get namespace(): string {
    return this.textAt(['metadata', 'namespace']) ?? '';
  }

  /** The line of a field or, when it is absent, of the nearest field that should hold it. */
  lineOf(path: FieldPath = []): number {
    return this.source.lines.linePos(this.find(path).offset).line;
  }

  /** A scalar as text, whatever type YAML took it for: `00000002`, `1.10` and `True` stay as they are. */
  readonly textAt: SourceText = (path) => {
    const { node } = this.find(path);
    return isScalar(node) && node.value !== null ? node.source : undefined;
  };

  problem(path: FieldPath, message: string): Problem {
    return { file: this.file, line: this.lineOf(path), ...(path.length > 0 && { field: formatPath(path) }), message };
  }

  /** A value's node, with an alias followed. */
  private resolved(node: unknown): unknown {
    return isAlias(node) ? node.resolve(this.source.document) : node;
  }

  /** A mapping's own keys come before those that `<<` merges in. */
  private pairIn(map: unknown, key: string): Pair | undefined {
    if (!isMap(map)) return undefined;
    const named = (name: string) => map.items.find((pair) => isScalar(pair.key) && pair.key.source === name);
    const own = named(key);
    if (own) return own;
    const merged = this.resolved(named('<<')?.value);
    const parents = isSeq(merged) ? merged.items : [merged];
    return parents.map((parent) => this.pairIn(this.resolved(parent), key)).find(Boolean);
  }

  private find(path: FieldPath): { node: unknown; offset: number } {
    const { document } = this.source;
    let node: unknown = document.contents;
    let offset = document.contents?.range[0] ?? 0;
    for (const key of [...this.source.path, ...path]) {
      const pair = this.pairIn(node, String(key));
      const start = isSeq(node) && typeof key === 'number' ? node.items[key] : pair?.key;
      if (!isNode(start)) return { node: undefined, offset };
      offset = start.range?.[0] ?? offset;
      node = this.resolved(pair ? pair.value : start);
    }
    return { node, offset };
  }
}

/** A `List`, or a typed one such as `IngressList`. */
export function isList(value: unknown): value is { kind: string; apiVersion?: unknown; items: unknown[] | null } {
  if (!isMapping(value) || typeof value.kind !== 'string' || !value.kind.endsWith('List')) return false;
  return Array.isArray(value.items) || value.items === null;
}
