import { randomUUID } from 'node:crypto';
import { access, mkdir, readFile, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { log, messageOf } from '../../log.js';
import { UserError } from '../../user-error.js';
import { decodeDocument, documentNames, reportDocument, rewriteDocument } from '../document-format.js';
import { writeWhole } from '../write-whole.js';
import { watchFolders } from '../watch-folders.js';
import type { DocumentName, Documents, Instance, Registration, Store, StoreListener } from '../store.js';
import { InstanceFiles, RENEW_MS } from './instance-files.js';
import { withLock } from './lock.js';

/** A store in a folder, for processes on one machine: one file a document, and one file an instance. */
class DirStore implements Store {
  connected = true;
  readonly spreadMs = 250;
  private readonly files: InstanceFiles;
  private readonly cleanups = new Set<() => Promise<void> | void>();

  constructor(private readonly root: string) {
    this.files = new InstanceFiles(join(root, 'instances'));
  }

  watch(listener: StoreListener): Promise<void> {
    const texts = new Map<DocumentName, string | undefined>();
    const reportInstances = this.files.reporter(listener);
    return new Promise((ready) => {
      const scan = async () => {
        try {
          if (texts.size === 0) await mkdir(this.files.folder, { recursive: true });
          await access(this.root);
          await reportInstances();
          for (const name of documentNames) {
            const text = await this.text(name);
            if (texts.has(name) && texts.get(name) === text) continue;
            texts.set(name, text);
            reportDocument(listener, name, text);
          }
          this.connected = true;
          ready();
        } catch (error) {
          if (this.connected) log.warn('the store is away; routing on what is known', { store: this.root, error });
          this.connected = false;
        }
      };
      this.cleanups.add(watchFolders([this.root, this.files.folder], scan));
    });
  }

  async register(instance: Instance): Promise<Registration> {
    const file = this.files.pathFor(randomUUID());
    const renew = () =>
      this.files.ensure(file, instance).catch((error: unknown) => log.warn('cannot register yet', { error }));
    let writing = renew();
    const timer = setInterval(() => {
      writing = writing.then(renew);
    }, RENEW_MS).unref();
    const deregister = async () => {
      this.cleanups.delete(deregister);
      clearInterval(timer);
      await writing;
      await rm(file, { force: true }).catch((error: unknown) => log.warn('cannot deregister', { error }));
    };
    this.cleanups.add(deregister);
    await writing;
    return { deregister };
  }

  instances(): Promise<Instance[]> {
    return this.explained(() => this.files.list());
  }

  read<Name extends DocumentName>(name: Name): Promise<Documents[Name]> {
    return this.explained(async () => decodeDocument(name, await this.text(name)));
  }

  update<Name extends DocumentName>(name: Name, change: (items: Documents[Name]) => Documents[Name]): Promise<void> {
    return this.explained(async () => {
      await mkdir(this.root, { recursive: true });
      await withLock(join(this.root, `${name}.lock`), async () => {
        await writeWhole(join(this.root, `${name}.json`), rewriteDocument(name, await this.text(name), change));
      });
    });
  }

  async close(): Promise<void> {
    for (const cleanup of [...this.cleanups]) await cleanup();
    this.cleanups.clear();
  }

  private async text(name: DocumentName): Promise<string | undefined> {
    try {
      return await readFile(join(this.root, `${name}.json`), 'utf8');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  private async explained<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Error && 'syscall' in error)) throw error;
      throw new UserError(`cannot use the store dir:${this.root}: ${messageOf(error)}`);
    }
  }
}

export function openDirStore(path: string): Store {
  if (path === '') throw new UserError('--store dir: needs a path, such as dir:.lanemesh');
  return new DirStore(resolve(path));
}
