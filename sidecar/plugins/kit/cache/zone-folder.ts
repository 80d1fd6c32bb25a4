import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isRunning, startOf } from '../../../../core/store/dir/is-running.js';
import { withLock } from '../../../../core/store/dir/lock.js';
import { UserError } from '../../../../core/user-error.js';
import { DRAFT_ENDING, ENDING, readHead } from './entry-file.js';
import type { Entry } from './entry.js';

const OWNER = 'owner';
const READERS = 8;

const heldHere = new Set<string>();

async function isTaken(folder: string): Promise<boolean> {
  const [pid, started] = (await readFile(join(folder, OWNER), 'utf8').catch(() => '')).split(' ');
  // In a container, the process before this one had the same id.
  if (Number(pid) === process.pid) return heldHere.has(folder);
  return Number(pid) > 0 && isRunning(Number(pid)) && (startOf(Number(pid)) ?? '') === started;
}

/** Others must not be able to read responses here, or to plant one. */
export async function makePrivateFolder(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 });
  const { uid } = await stat(path);
  if (process.getuid && uid !== process.getuid()) {
    throw new UserError(`the cache folder ${path} belongs to another user`);
  }
}

/**
 * The files of a disk zone. Each process has a folder of its own, `NAME.0`, `NAME.1` and so on, so none has to know
 * what the others write. One that starts takes over the first whose owner has gone.
 */
export class ZoneFolder {
  private constructor(
    readonly path: string,
    private readonly levels: number[],
  ) {}

  static async claim(parent: string, name: string, levels: string): Promise<ZoneFolder> {
    await mkdir(parent, { recursive: true });
    let path = '';
    await withLock(join(parent, '.lock'), async () => {
      let number = 0;
      do {
        path = join(parent, `${name}.${number}`);
        number++;
      } while (await isTaken(path));
      await makePrivateFolder(path);
      await writeFile(join(path, OWNER), `${process.pid} ${startOf(process.pid) ?? ''}`);
      heldHere.add(path);
    });
    return new ZoneFolder(path, levels.split(':').map(Number));
  }

  /** A name that no other write has, so a file never changes under its reader. */
  newFile(): string {
    const name = randomUUID();
    let folder = this.path;
    let at = 0;
    for (const length of this.levels) {
      folder = join(folder, name.slice(at, at + length));
      at += length;
    }
    return join(folder, name + ENDING);
  }

  /** The entries that are there, oldest first. Drafts, damaged files and other formats are removed; nothing else is. */
  async scan(): Promise<Entry[]> {
    const names = await readdir(this.path, { recursive: true });
    const entries: Entry[] = [];
    const read = async () => {
      for (let name = names.pop(); name !== undefined; name = names.pop()) {
        if (!name.endsWith(ENDING) && !name.endsWith(ENDING + DRAFT_ENDING)) continue;
        const file = join(this.path, name);
        const head = name.endsWith(ENDING) ? await readHead(file).catch(() => undefined) : undefined;
        if (head) entries.push({ head, file, body: undefined });
        else await rm(file, { force: true });
      }
    };
    await Promise.all(Array.from({ length: READERS }, read));
    return entries.sort((a, b) => a.head.bornAt - b.head.bornAt);
  }

  async release(): Promise<void> {
    await rm(join(this.path, OWNER), { force: true });
    heldHere.delete(this.path);
  }
}
