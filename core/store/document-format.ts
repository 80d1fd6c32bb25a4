import { log, messageOf } from '../log.js';
import { UserError } from '../user-error.js';
import type { DocumentName, Documents, StoreListener } from './store.js';

export const documentNames: readonly DocumentName[] = ['resources', 'services', 'rollouts'];

/** Raised only for a change that an older reader would misread. New fields need no new version: readers ignore them. */
const FORMAT_VERSION = 1;

/** The store answered, but with a document that is damaged or in a newer format. */
export class UnreadableDocument extends UserError {}

export function encodeDocument(items: Documents[DocumentName]): string {
  return JSON.stringify({ formatVersion: FORMAT_VERSION, items });
}

/** `text` is undefined for a document that was never written. */
export function decodeDocument<Name extends DocumentName>(name: Name, text: string | undefined): Documents[Name] {
  if (text === undefined) return [];
  let document: { formatVersion?: unknown; items?: unknown } | null;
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
  return document.items as Documents[Name];
}

export type DocumentListener = Pick<StoreListener, 'document' | 'unreadable'>;

/** Gives `listener` the document in `text`, or the reason why it cannot be read. */
export function reportDocument(listener: DocumentListener, name: DocumentName, text: string | undefined): void {
  try {
    listener.document(name, decodeDocument(name, text));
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
