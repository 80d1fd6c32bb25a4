// Documents, in Nacos's config service.
import { decodeDocument, documentNames, reportDocument, rewriteDocument } from '../document-format.js';
import type { DocumentListener } from '../document-format.js';
import type { DocumentName, Documents } from '../store.js';
import { repeat } from './link.js';
import { md5, pause, Refusal } from './session.js';
import type { Session } from './session.js';

/** How long Alibaba's server may go on answering with the content from before a write. */
const VISIBLE_MS = 10_000;
const MAX_ATTEMPTS = 20;
/** How often a missing document is looked for: a server that is starting finds its configs without pushing them. */
const MISSING_MS = 250;

const dataIdOf = (name: DocumentName) => `lanemesh.${name}.json`;

export async function readDocument<Name extends DocumentName>(session: Session, name: Name): Promise<Documents[Name]> {
  return decodeDocument(name, await session.readConfig(dataIdOf(name)));
}

export async function updateDocument<Name extends DocumentName>(
  session: Session,
  name: Name,
  change: (items: Documents[Name]) => Documents[Name],
): Promise<void> {
  const dataId = dataIdOf(name);
  const movesOnFrom = async (before: string | undefined, withinMs: number) => {
    const deadline = Date.now() + withinMs;
    for (let wait = 10; (await session.readConfig(dataId)) === before; wait = Math.min(2 * wait, 200)) {
      if (Date.now() > deadline) return false;
      await pause(wait, session.signal);
    }
    return true;
  };

  for (let attempt = 1; ; attempt++) {
    const before = await session.readConfig(dataId);
    const content = rewriteDocument(name, before, change);
    if (content === before) return;
    try {
      await session.writeConfig(dataId, content, before);
    } catch (error) {
      // Servers word a failed compare-and-swap in many ways, so new content is what shows that another writer won.
      const mayBeRace = error instanceof Refusal && !error.isAboutLogin && attempt < MAX_ATTEMPTS;
      if (mayBeRace && (await movesOnFrom(before, VISIBLE_MS / 3))) continue;
      throw error;
    }
    if (await movesOnFrom(before, VISIBLE_MS)) return;
    throw new Error(`it accepted ${dataId}, but still answers with the old content`);
  }
}

/** Follows every document, from one session to the next. */
export class DocumentWatch {
  /** The md5 of each config as last reported; empty for one that does not exist. */
  private readonly known = new Map<string, string>();

  constructor(
    private readonly settleMs: number,
    private readonly listener: DocumentListener,
  ) {}

  /** Resolves once every document has been read on this session, if that ever happens. */
  follow(session: Session): Promise<void> {
    const settled = Date.now() + this.settleMs;
    let due: readonly DocumentName[] = documentNames;
    return new Promise((resolve) => {
      void repeat(session, 'read lanes', async () => {
        const texts = await Promise.all(due.map((name) => session.readConfig(dataIdOf(name))));
        session.signal.throwIfAborted();
        const news = due.filter((name, index) => this.accept(name, texts[index], Date.now() > settled));
        resolve();
        // The server announced a change but answered with the old content, so wait before asking again.
        if (news.length < due.length && due !== documentNames) await pause(MISSING_MS, session.signal);
        const changed = await session.changedConfigs(this.known);
        due = documentNames.filter((name) => changed.includes(dataIdOf(name)));
        return 1;
      });
    });
  }

  private accept(name: DocumentName, text: string | undefined, settled: boolean): boolean {
    const before = this.known.get(dataIdOf(name));
    const now = text === undefined ? '' : md5(text);
    // Lanemesh never deletes a document, and a server that is still starting may not have found it yet.
    if (now === before || (before && !now && !settled)) return false;
    this.known.set(dataIdOf(name), now);
    reportDocument(this.listener, name, text);
    return true;
  }
}
