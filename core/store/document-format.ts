import { messageOf } from '../log.js';
import { UserError } from '../user-error.js';
import type { DocumentName, Documents } from './store.js';

export const documentNames: readonly DocumentName[] = ['resources', 'services', 'rollouts'];

/** Raised only for a change that an older reader would misread. New fields need no new version: readers ignore them. */
const FORMAT_VERSION = 1;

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
    throw new UserError(`the store's "${name}" document is not JSON: ${messageOf(error)}`);
  }
  if (typeof document?.formatVersion === 'number' && document.formatVersion > FORMAT_VERSION) {
    throw new UserError(
      `the store's "${name}" document has format version ${document.formatVersion}, ` +
        `and this release reads version ${FORMAT_VERSION}: upgrade Lanemesh`,
    );
  }
  if (document?.formatVersion !== FORMAT_VERSION || !Array.isArray(document.items)) {
    throw new UserError(`the store's "${name}" document was not written by Lanemesh: it lacks formatVersion or items`);
  }
  return document.items as Documents[Name];
}
