import { isDeepStrictEqual } from 'node:util';
import { isMapping } from '../../../core/schema/field-problem.js';
import type { FieldPath, FieldProblem } from '../../../core/schema/field-problem.js';
import { decode } from '../../../core/manifests/decode.js';
import type { Manifest } from '../../../core/manifests/manifest.js';
import { parseManifests } from '../../../core/manifests/parse-manifests.js';
import type { Problem } from '../../../core/manifests/problem.js';
import { kindAndKey, KINDS } from './objects.js';
import type { SourceObject } from './objects.js';

interface Part {
  text: string | Uint8Array;
  objects: SourceObject[];
  problems: Problem[];
  linesBefore: number;
}

/** YAML allows this marker at the start of a line only between documents. */
const DOCUMENT_START = /^(?=---(?:\s|$))/m;
const TEXT_MAPS: FieldPath[] = [['metadata', 'annotations'], ['metadata', 'labels'], ['stringData']];

/** The object in a manifest, if the gateway has a use for its kind. Labels and annotations are text, quoted or not. */
export function sourceObject(manifest: Manifest, namespace: string): SourceObject | undefined {
  const kind = KINDS.find((known) => known === manifest.kind);
  if (!kind) return undefined;
  const { object, name } = manifest;
  for (const path of TEXT_MAPS) {
    const map = path.reduce<unknown>((parent, key) => (isMapping(parent) ? parent[key] : undefined), object);
    if (!isMapping(map)) continue;
    for (const [key, value] of Object.entries(map)) {
      if (value === null || typeof value !== 'object') {
        map[key] = typeof value === 'string' ? value : (manifest.textAt([...path, key]) ?? '');
      }
    }
  }
  const made: SourceObject = { kind, namespace: manifest.namespace || namespace, name, object };
  if (kind === 'Plugin') made.manifest = manifest;
  return made;
}

/** One file of `--routes`. Only the documents whose text changed are parsed again. */
export class ParsedFile {
  objects: SourceObject[] = [];
  problems: Problem[] = [];
  private parts: Part[] = [];

  constructor(
    private readonly file: string,
    private readonly namespace: string,
  ) {}

  update(content: Uint8Array): void {
    const { text, damaged } = decode(content);
    // A directive belongs to the document after it, and the parser has to see for itself that a file is damaged.
    const texts = damaged || /^%|\0/m.test(text) ? [content] : text.split(DOCUMENT_START);
    const known = new Map(this.parts.map((part) => [part.text, part]));
    const before = new Map(this.objects.map((object) => [kindAndKey(object), object]));

    let lines = 0;
    this.parts = texts.map((each) => {
      const part = { ...(known.get(each) ?? this.parse(each, before)), text: each, linesBefore: lines };
      if (typeof each === 'string') lines += countLines(each);
      return part;
    });
    this.problems = this.parts.flatMap((part) => part.problems.map((problem) => placed(problem, part)));
    this.objects = this.parts.flatMap((part) => part.objects);
    if (this.problems.length === 0) return;
    // There is no telling which objects a broken document held, so none is taken to be deleted.
    for (const object of this.objects) before.delete(kindAndKey(object));
    this.objects.push(...before.values());
  }

  /** Gives an object's problems their lines. Syntax trees are too large to keep, so its document is parsed again. */
  locate(object: SourceObject, problems: readonly FieldProblem[]): Problem[] {
    const part = this.parts.find(({ objects }) => objects.includes(object));
    const manifest = part && parseManifests(part.text, this.file).manifests.find((each) => this.holds(each, object));
    return problems.map(({ path, message }) =>
      manifest ? placed(manifest.problem(path, message), part) : { file: this.file, message },
    );
  }

  private holds({ kind, name, namespace }: Manifest, object: SourceObject): boolean {
    return kind === object.kind && name === object.name && (namespace || this.namespace) === object.namespace;
  }

  private parse(text: Part['text'], before: ReadonlyMap<string, SourceObject>): Pick<Part, 'objects' | 'problems'> {
    // From a copy: a piece of the file's text would keep the whole of it alive for as long as the object lasts.
    const { manifests, problems } = parseManifests(Buffer.from(text), this.file);
    const objects = manifests.flatMap((manifest) => {
      if (manifest.kind === '') problems.push(manifest.problem([], 'has no kind'));
      const object = sourceObject(manifest, this.namespace);
      if (!object) {
        const bare = manifest.kind.normalize('NFKC').replace(/\W/g, '').toLowerCase();
        const meant = KINDS.find((kind) => kind.toLowerCase() === bare);
        if (meant) problems.push(manifest.problem(['kind'], `must be written as ${meant}`));
        return [];
      }
      if (object.name === '') {
        problems.push(manifest.problem(['metadata', 'name'], 'is required'));
        return [];
      }
      const earlier = before.get(kindAndKey(object));
      return earlier && isDeepStrictEqual(earlier.object, object.object) ? earlier : object;
    });
    return { objects, problems };
  }
}

function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

function placed(problem: Problem, { linesBefore }: Part): Problem {
  return problem.line === undefined ? problem : { ...problem, line: problem.line + linesBefore };
}
