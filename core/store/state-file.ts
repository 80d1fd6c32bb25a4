import { mkdir, readFile, stat, utimes } from 'node:fs/promises';
import { dirname } from 'node:path';
import { log } from '../log.js';
import { documentNames } from './document-format.js';
import { isInstance } from './is-instance.js';
import type { DocumentName, Documents, Instance } from './store.js';
import { writeWhole } from './write-whole.js';

const FORMAT_VERSION = 1;
/** Changes come in bursts, and one write serves a burst. */
const SAVE_DELAY_MS = 500;
/** How often the file's time is advanced while nothing changes, so that it tells when the state was last true. */
const TOUCH_MS = 10_000;

export interface SavedState {
  instances: Instance[];
  documents: Partial<Documents>;
  /** Why documents could not be read. Their copies in `documents` are older than the store's. */
  unreadable?: Partial<Record<DocumentName, string>>;
}

/** Resolves to nothing if there is no file, or none that can be used. */
export async function loadState(file: string): Promise<(SavedState & { ageMs: number }) | undefined> {
  try {
    const [text, { mtimeMs }] = await Promise.all([readFile(file, 'utf8'), stat(file)]);
    const { formatVersion, instances, documents, unreadable } = JSON.parse(text) as Record<string, unknown>;
    if (formatVersion !== FORMAT_VERSION) throw new Error(`it is not in format version ${FORMAT_VERSION}`);
    const entries = Object.entries(documents ?? {}).filter(([name]) => documentNames.some((known) => known === name));
    const isList = ([, items]: [string, unknown]) => Array.isArray(items);
    if (!Array.isArray(instances) || !instances.every(isInstance) || !entries.every(isList)) {
      throw new Error('it is damaged');
    }
    const problems = Object.entries(unreadable ?? {}).filter(([, problem]) => typeof problem === 'string');
    return {
      instances,
      documents: Object.fromEntries(entries),
      unreadable: Object.fromEntries(problems),
      ageMs: Date.now() - mtimeMs,
    };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') log.warn('ignoring the saved state', { file, error });
    return undefined;
  }
}

/** Keeps a file up to date with the state. A failure is a warning, and is tried again. */
export class StateSaver {
  private dirty = false;
  private failing = false;
  private writing = Promise.resolve();
  private soon: NodeJS.Timeout | undefined;
  private readonly ticker = setInterval(() => void this.flush(), TOUCH_MS).unref();

  constructor(
    private readonly file: string,
    private readonly state: () => SavedState,
  ) {}

  changed(): void {
    this.dirty = true;
    this.soon ??= setTimeout(() => void this.flush(), SAVE_DELAY_MS).unref();
  }

  close(): Promise<void> {
    clearInterval(this.ticker);
    return this.flush();
  }

  private flush(): Promise<void> {
    clearTimeout(this.soon);
    this.soon = undefined;
    this.writing = this.writing.then(() => this.write());
    return this.writing;
  }

  private async write(): Promise<void> {
    if (!this.dirty) {
      await utimes(this.file, new Date(), new Date()).catch(() => {
        this.dirty = true;
      });
    }
    if (!this.dirty) return;
    this.dirty = false;
    try {
      await mkdir(dirname(this.file), { recursive: true, mode: 0o700 });
      await writeWhole(this.file, JSON.stringify({ formatVersion: FORMAT_VERSION, ...this.state() }));
      this.failing = false;
    } catch (error) {
      if (!this.failing) log.warn('cannot save state; a restart will need the store', { file: this.file, error });
      this.failing = true;
      this.dirty = true;
    }
  }
}
