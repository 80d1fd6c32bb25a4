import { mkdir, readFile, stat, utimes } from 'node:fs/promises';
import { dirname } from 'node:path';
import { log } from '../log.js';
import { documentNames } from './document-format.js';
import { isInstance } from './is-instance.js';
import type { Documents, Instance } from './store.js';
import { writeWhole } from './write-whole.js';

const FORMAT_VERSION = 1;
/** Changes come in bursts, and one write serves a burst. */
const SAVE_DELAY_MS = 500;
/** How often the file's time is advanced while nothing changes, so that it tells when the picture was last true. */
const TOUCH_MS = 10_000;

export interface Picture {
  instances: Instance[];
  documents: Partial<Documents>;
}

/** Resolves to nothing if there is no file, or none that can be used. */
export async function loadPicture(file: string): Promise<(Picture & { ageMs: number }) | undefined> {
  try {
    const [text, { mtimeMs }] = await Promise.all([readFile(file, 'utf8'), stat(file)]);
    const { formatVersion, instances, documents } = JSON.parse(text) as Record<string, unknown>;
    if (formatVersion !== FORMAT_VERSION) throw new Error(`it is not in format version ${FORMAT_VERSION}`);
    const entries = Object.entries(documents ?? {}).filter(([name]) => documentNames.some((known) => known === name));
    const isList = ([, items]: [string, unknown]) => Array.isArray(items);
    if (!Array.isArray(instances) || !instances.every(isInstance) || !entries.every(isList)) {
      throw new Error('it is damaged');
    }
    return { instances, documents: Object.fromEntries(entries), ageMs: Date.now() - mtimeMs };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') log.warn('ignoring the saved state', { file, error });
    return undefined;
  }
}

/** Keeps a file up to date with a picture. A failure is a warning, and is tried again. */
export class PictureSaver {
  private dirty = false;
  private failing = false;
  private writing = Promise.resolve();
  private soon: NodeJS.Timeout | undefined;
  private readonly ticker = setInterval(() => void this.flush(), TOUCH_MS).unref();

  constructor(
    private readonly file: string,
    private readonly picture: () => Picture,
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
    return (this.writing = this.writing.then(() => this.write()));
  }

  private async write(): Promise<void> {
    if (!this.dirty) await utimes(this.file, new Date(), new Date()).catch(() => (this.dirty = true));
    if (!this.dirty) return;
    this.dirty = false;
    try {
      await mkdir(dirname(this.file), { recursive: true, mode: 0o700 });
      await writeWhole(this.file, JSON.stringify({ formatVersion: FORMAT_VERSION, ...this.picture() }));
      this.failing = false;
    } catch (error) {
      if (!this.failing) log.warn('cannot save state; a restart will need the store', { file: this.file, error });
      this.failing = this.dirty = true;
    }
  }
}
