import { log, messageOf } from '../log.js';
import { UserError } from '../user-error.js';
import type { DocumentName, Documents, StoreListener } from './store.js';
import { recentSteps, undone, withStep } from './undo.js';
import type { EarlierVersion } from './undo.js';

export const documentNames: readonly DocumentName[] = ['resources', 'services', 'rollouts'];

/** Raised only for a change that an older reader would misread. New fields need no new version: readers ignore them. */
const FORMAT_VERSION = 1;

/** The store answered, but with a document that is damaged or in a newer format. */
export class UnreadableDocument extends UserError {}

/** The text of a document after `change`. `text` is undefined for one that was never written. */
export function rewriteDocument<Name extends DocumentName>(
  name: Name,
  text: string | undefined,
  change: (items: Documents[Name]) => Documents[Name],
): string {
  const stored = parseDocument(name, text);
  if (name === 'services') return JSON.stringify({ formatVersion: FORMAT_VERSION, items: change(stored.items) });

  const textsOf = (items: object[]) => items.map((item) => JSON.stringify(item));
  const before = textsOf(stored.items);
  const items = change(stored.items);
  const after = textsOf(items);
  if (text !== undefined && before.join() === after.join()) return text;
  const now = Date.now();
  const undo = withStep(recentSteps(stored.undo, now), before, after, now);
  return JSON.stringify({ formatVersion: FORMAT_VERSION, items, undo });
}

/** `text` is undefined for a document that was never written. */
export function decodeDocument<Name extends DocumentName>(name: Name, text: string | undefined): Documents[Name] {
  return parseDocument(name, text).items;
}

function parseDocument<Name extends DocumentName>(
  name: Name,
  text: string | undefined,
): { items: Documents[Name]; undo?: unknown } {
  if (text === undefined) return { items: [] };
  let document: { formatVersion?: unknown; items?: unknown; undo?: unknown } | null;
  try {
    // Trimming drops the byte-order mark that an editor may have added.
    document = JSON.parse(text.trimStart()) as typeof document;
  } catch (error) {
    throw new UnreadableDocument(`the store's "${name}" document is not JSON: ${messageOf(error)}`);
  }
  if (typeof document?.formatVersion === 'number' && document.formatVersion > FORMAT_VERSION) {
    throw new UnreadableDocument(
      `the store's "${name}" document has format version ${document.formatVersion}, ` +
        `and this release reads version ${FORMAT_VERSION}: upgrade Lanemesh`,
    );
  }
  if (document?.formatVersion !== FORMAT_VERSION || !Array.isArray(document.items)) {
    throw new UnreadableDocument(
      `the store's "${name}" document was not written by Lanemesh: it lacks formatVersion or items`,
    );
  }
  if (!document.items.every((item) => typeof item === 'object' && item !== null)) {
    throw new UnreadableDocument(
      `the store's "${name}" document was not written by Lanemesh: an item is not an object`,
    );
  }
  return { items: document.items as Documents[Name], undo: document.undo };
}

export type DocumentListener = Pick<StoreListener, 'document' | 'unreadable' | 'earlier'>;

/** Gives `listener` the document in `text`, or the reason why it cannot be read. */
export function reportDocument(listener: DocumentListener, name: DocumentName, text: string | undefined): void {
  try {
    const { items, undo } = parseDocument(name, text);
    listener.earlier?.(
      name,
      () => undone<object>(items, recentSteps(undo, Date.now())) as EarlierVersion<Documents[DocumentName]>[],
    );
    listener.document(name, items);
  } catch (error) {
    log.error('a store document cannot be read', { error });
    listener.unreadable?.(name, problemWith(name, error));
  }
}

/** Decoding words its own errors. Any other comes from a listener that found an item without the fields it needs. */
export function problemWith(name: DocumentName, error: unknown): string {
  if (error instanceof UnreadableDocument) return error.message;
  return `the store's "${name}" document has an item of the wrong shape: ${messageOf(error)}`;
}
