import type { z } from 'zod';
import { objectKey } from '../../../core/kubernetes/objects.js';
import { isMapping } from '../../../core/schema/field-problem.js';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import type { Manifest } from '../../../core/manifests/manifest.js';
import { parseFields } from '../../../core/schema/parse-fields.js';

export const KINDS = ['Ingress', 'Service', 'EndpointSlice', 'Pod', 'Secret', 'Plugin'] as const;
export type Kind = (typeof KINDS)[number];

/** A Kubernetes object from a file or the API server. It never changes, so whatever is made from it can be kept. */
export interface SourceObject {
  kind: Kind;
  namespace: string;
  name: string;
  /** Plain data, not yet checked against any schema. */
  object: Record<string, unknown>;
  /** Set on a Plugin from a file. */
  manifest?: Manifest;
}

/** Where the objects come from, and where their owners are told of mistakes. */
export interface Source {
  /** Resolves once `objects` holds everything that there is now, and keeps it up to date. */
  start(objects: Objects): Promise<void>;
  /** Whether every pod is among the objects. */
  readonly knowsPods: boolean;
  report(object: SourceObject, problems: readonly FieldProblem[]): void;
  stop(): Promise<void>;
}

export interface ObjectName {
  namespace: string;
  name: string;
}

/** A Secret as another object names it. */
export interface SecretName extends ObjectName {
  /** It is not in that object's namespace. */
  foreign: boolean;
}

/** A port of a Service, by number or name. Without one it is the Service's first. */
export interface ServiceName extends ObjectName {
  port?: number | string;
}

export type SecretData = ReadonlyMap<string, Buffer>;

/** Such as `Ingress shop/cart`. No two objects share it. */
export const kindAndKey = (object: SourceObject) => `${object.kind} ${objectKey(object)}`;

/** Like `parseFields`, but a valid object skips the work of mending it and explaining its mistakes. */
export function parseQuickly<Schema extends z.ZodType>(
  schema: Schema,
  object: unknown,
): { value: z.output<Schema> | undefined; problems: FieldProblem[] } {
  const { data } = schema.safeParse(object);
  return data === undefined ? parseFields(schema, object) : { value: data, problems: [] };
}

/** Memoises `make`: it runs once for each object. */
export function memoised<Key extends object, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (key) => {
    if (!made.has(key)) made.set(key, make(key));
    return made.get(key) as Value;
  };
}

const secretData = memoised(({ object }: SourceObject): SecretData => {
  const decoded = (field: unknown, encoding: BufferEncoding) =>
    Object.entries(isMapping(field) ? field : {}).map(
      ([key, value]) => [key, Buffer.from(typeof value === 'string' ? value : '', encoding)] as const,
    );
  return new Map([...decoded(object.data, 'base64'), ...decoded(object.stringData, 'utf8')]);
});

/** The objects that the gateway knows now. */
export class Objects {
  /** Rises with every change. */
  version = 0;

  private readonly byKind = new Map(KINDS.map((kind) => [kind, new Map<string, SourceObject>()]));
  private readonly observers: ((kinds: ReadonlySet<Kind>) => void)[] = [];
  private changed = new Set<Kind>();

  /** `crossNamespaceSecrets` lets an Ingress use the Secrets of other namespaces. */
  constructor(readonly crossNamespaceSecrets = false) {}

  /** `key` is `namespace/name`. */
  get(kind: Kind, key: string): SourceObject | undefined {
    return this.byKind.get(kind)!.get(key);
  }

  all(kind: Kind): SourceObject[] {
    return [...this.byKind.get(kind)!.values()];
  }

  /** A Secret's values, decoded. The same map is given for as long as the Secret is unchanged. */
  secret(namespace: string, name: string): SecretData | undefined {
    const secret = this.get('Secret', `${namespace}/${name}`);
    return secret && secretData(secret);
  }

  /** A Secret that the Ingress may not use is as good as missing, so whatever needs it refuses traffic. */
  secretFor({ namespace, name, foreign }: SecretName): SecretData | undefined {
    return foreign && !this.crossNamespaceSecrets ? undefined : this.secret(namespace, name);
  }

  /** The Plugin resources in `--routes`. */
  get pluginManifests(): Manifest[] {
    return this.all('Plugin').flatMap(({ manifest }) => manifest ?? []);
  }

  /** `observer` hears which kinds changed, once for each batch. */
  onChange(observer: (kinds: ReadonlySet<Kind>) => void): void {
    this.observers.push(observer);
  }

  // The rest is for sources.

  put(object: SourceObject): void {
    const key = objectKey(object);
    if (this.get(object.kind, key) === object) return;
    this.byKind.get(object.kind)!.set(key, object);
    this.changed.add(object.kind);
  }

  remove(kind: Kind, key: string): void {
    if (this.byKind.get(kind)!.delete(key)) this.changed.add(kind);
  }

  /** Ends a batch of `put` and `remove`. */
  commit(): void {
    const kinds = this.changed;
    if (kinds.size === 0) return;
    this.changed = new Set();
    this.version++;
    for (const observer of this.observers) observer(kinds);
  }
}
