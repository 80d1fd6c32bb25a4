import { isScalar, LineCounter, parseAllDocuments, visit } from 'yaml';
import type { Document, YAMLError } from 'yaml';
import { isMapping, quoted } from '../schema/field-problem.js';
import { messageOf } from '../log.js';
import { decode } from './decode.js';
import { isList, Manifest } from './manifest.js';
import type { ManifestSource } from './manifest.js';
import { pasteSlipAt } from './paste-slips.js';
import type { Problem } from './problem.js';

export interface Manifests {
  manifests: Manifest[];
  /** What could not be read. The documents around it still are. */
  problems: Problem[];
}

interface Flaw {
  offset: number;
  message: string;
}

const plainerWords: Partial<Record<YAMLError['code'], string>> = {
  DUPLICATE_KEY: 'this key is given twice; if a new resource starts here, put a line of --- before it',
  TAB_AS_INDENT: 'YAML is indented with spaces, not tabs',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" must be in quotes',
  NON_STRING_KEY: 'a key must be text; if this is a template, render it first',
};

function flawsOf(document: Document.Parsed, text: string, damaged: boolean): Flaw[] {
  // YAML only warns of an unknown tag, and then reads `equals: !gray` as empty.
  const errors = [...document.errors, ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  // After a slip in the syntax the parser has lost its place, and what else it reports is noise.
  const lost = errors.findIndex(({ code }) => code !== 'DUPLICATE_KEY' && code !== 'TAG_RESOLVE_FAILED');
  const flaws = errors.slice(0, lost < 0 ? undefined : lost + 1).map(({ code, pos, message }) => ({
    offset: pos[0],
    message: plainerWords[code] ?? pasteSlipAt(text, pos[0]) ?? `not valid YAML or JSON: ${message}`,
  }));
  if (lost >= 0) return flaws;
  visit(document, {
    Alias(_, alias, ancestors) {
      const anchored = alias.resolve(document);
      const offset = alias.range?.[0] ?? 0;
      if (!anchored) {
        flaws.push({ offset, message: `*${alias.source} names no anchor; if it is text, put it in quotes` });
      } else if (ancestors.includes(anchored)) {
        flaws.push({ offset, message: `*${alias.source} is inside its own anchor` });
      }
    },
    // To YAML, a line that is indented with no-break spaces is a valid key of the outer mapping.
    Pair(_, { key }) {
      if (!isScalar(key) || key.type !== 'PLAIN' || !key.range || !/[^ -~]/.test(key.source ?? '')) return undefined;
      const message = pasteSlipAt(text, key.range[0]);
      if (message === undefined) return undefined;
      flaws.push({ offset: key.range[0], message });
      return visit.BREAK;
    },
    // A comment in a legacy code page does no harm. A value in one would be misread.
    Scalar(_, { source, range }) {
      if (!damaged || !source?.includes('\ufffd')) return;
      flaws.push({ offset: range?.[0] ?? 0, message: `${quoted(source)} is not UTF-8; save the file as UTF-8` });
    },
  });
  return flaws;
}

function collect(value: unknown, source: ManifestSource, found: Manifests, implied = {}): void {
  const collectItems = (items: unknown[], path: string[], ofItems = {}) =>
    items.forEach((item, i) => collect(item, { ...source, path: [...source.path, ...path, i] }, found, ofItems));

  if (Array.isArray(value)) {
    collectItems(value, []);
  } else if (isList(value)) {
    // The API server leaves the kind out of the items of a typed list.
    const kind = value.kind.slice(0, -'List'.length);
    collectItems(value.items ?? [], ['items'], kind ? { apiVersion: value.apiVersion, kind } : {});
  } else if (isMapping(value)) {
    found.manifests.push(new Manifest({ ...implied, ...value }, source));
  } else if (value !== null) {
    const message = `expected a manifest, with apiVersion and kind, but found ${quoted(value)}`;
    found.problems.push(new Manifest({}, source).problem([], message));
  }
}

/** The objects in one file's content, YAML or JSON, with lists opened. `file` is the name that problems show. */
export function parseManifests(content: Uint8Array | string, file: string): Manifests {
  const { text, damaged } = decode(content);
  if (text.includes('\0')) return { manifests: [], problems: [{ file, message: 'is not a text file' }] };
  // `jq` prints objects one after another. A marker on the same line makes them documents and keeps the line numbers.
  const stream = /^\s*\{/.test(text) ? text.replace(/(\}\s*\n)(?=\{)/g, '$1--- ') : text;

  const found: Manifests = { manifests: [], problems: [] };
  const lines = new LineCounter();
  const options = { lineCounter: lines, merge: true, stringKeys: true, prettyErrors: false };
  for (const document of parseAllDocuments(stream, options)) {
    const report = ({ offset, message }: Flaw) =>
      found.problems.push({ file, line: lines.linePos(offset).line, message });
    try {
      const flaws = flawsOf(document, stream, damaged);
      flaws.forEach(report);
      if (flaws.length === 0) {
        collect(document.toJS({ maxAliasCount: 10_000 }), { file, document, lines, path: [] }, found);
      }
    } catch (error) {
      report({ offset: document.range[0], message: `not valid YAML or JSON: ${messageOf(error)}` });
    }
  }
  return found;
}
