import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import type { Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { objectKey } from '../../../core/kubernetes/objects.js';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import { log, messageOf } from '../../../core/log.js';
import { formatProblem } from '../../../core/manifests/problem.js';
import { watchFolders } from '../../../core/store/watch-folders.js';
import { UserError } from '../../../core/user-error.js';
import { kindAndKey, KINDS } from './objects.js';
import type { Objects, Source, SourceObject } from './objects.js';
import { ParsedFile } from './parsed-file.js';

const MAX_FILE_MB = 32;
/** For changes that make no file event. A look costs one `stat` a file, so many files are looked at less often. */
const POLL_MS = 5000;
const POLL_MS_A_FILE = 10;
/** A file that changed more lately than this may be only half written. */
const SETTLED_MS = 40;
const MAX_WAITS = 10;

type Listing = Map<string, { path: string; stats: Stats }>;

const stampOf = ({ ino, size, mtimeMs, ctimeMs }: Stats) => `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
const isFresh = ({ stats }: { stats: Stats }) => Math.abs(Date.now() - stats.ctimeMs) < SETTLED_MS;

/** The manifests in a file or directory, watched. A file is read only when it has changed. */
export class FileSource implements Source {
  readonly knowsPods = false;
  private readonly files = new Map<string, { stamp: string; content: ParsedFile }>();
  private readonly folders: string[] = [];
  private stopWatching: (() => void) | undefined;
  private lastError = '';

  /** `namespace` is for objects that name none. */
  constructor(
    private readonly path: string,
    private readonly namespace: string,
  ) {}

  async start(objects: Objects): Promise<void> {
    await this.scan(objects).catch((error: unknown) => {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      throw new UserError(`--routes ${this.path}: ${missing ? 'no such file or directory' : messageOf(error)}`);
    });
    const problems = [...this.files.values()].flatMap(({ content }) => content.problems);
    if (problems.length > 0 && objects.version === 0) {
      throw new UserError(`nothing in --routes can be read\n${problems.map(formatProblem).join('\n')}`);
    }
    const rescan = () =>
      this.scan(objects).catch((error: unknown) => {
        if (messageOf(error) !== this.lastError) log.error('cannot read the routes; the last ones stay', { error });
        this.lastError = messageOf(error);
      });
    this.stopWatching = watchFolders(this.folders, rescan, Math.max(POLL_MS, this.files.size * POLL_MS_A_FILE));
  }

  report(object: SourceObject, problems: readonly FieldProblem[]): void {
    const file = [...this.files.values()].findLast(({ content }) => content.objects.includes(object));
    for (const problem of file?.content.locate(object, problems) ?? []) {
      log.error(`${kindAndKey(object)} has a mistake`, { problem: formatProblem(problem) });
    }
  }

  stop(): Promise<void> {
    this.stopWatching?.();
    return Promise.resolve();
  }

  private async scan(objects: Objects): Promise<void> {
    let listing = this.list();
    for (let waits = 0; waits < MAX_WAITS && [...listing.values()].some(isFresh); waits++) {
      await sleep(SETTLED_MS);
      listing = this.list();
    }
    this.lastError = '';

    let changed = false;
    for (const name of this.files.keys()) if (!listing.has(name)) changed = this.files.delete(name);
    for (const [name, { path, stats }] of listing) {
      const known = this.files.get(name);
      if (known?.stamp === stampOf(stats)) continue;
      const content = known?.content ?? new ParsedFile(name, this.namespace);
      this.files.set(name, { stamp: stampOf(stats), content });
      changed = true;
      try {
        if (stats.size > MAX_FILE_MB << 20) throw new Error(`it is larger than ${MAX_FILE_MB} MB`);
        content.update(readFileSync(path));
      } catch (error) {
        content.problems = [{ file: name, message: `cannot be read: ${messageOf(error)}` }];
      }
      for (const problem of content.problems) {
        log.error('a routes file has a mistake; what it held before stays', { problem: formatProblem(problem) });
      }
    }
    if (changed) this.publish(objects, [...listing.keys()]);
  }

  private publish(objects: Objects, names: string[]): void {
    const present = new Map<string, SourceObject>();
    for (const file of names) {
      for (const object of this.files.get(file)!.content.objects) {
        const key = kindAndKey(object);
        if (present.has(key)) log.warn(`${key} is given twice; the later one stands`, { file });
        present.set(key, object);
      }
    }
    for (const kind of KINDS) {
      for (const object of objects.all(kind)) {
        if (!present.has(kindAndKey(object))) objects.remove(kind, objectKey(object));
      }
    }
    for (const object of present.values()) objects.put(object);
    objects.commit();
    // A failed export leaves an empty file, which has no mistake to report.
    if (objects.all('Ingress').length === 0) log.warn('--routes holds no Ingress, so no request has a route');
  }

  /** Synchronous, because thousands of calls through the thread pool would take ten times as long. */
  private list(): Listing {
    const listing: Listing = new Map();
    const folders = new Set<string>();
    const walk = (shown: string, path: string) => {
      const real = realpathSync(path);
      if (folders.has(real)) return;
      folders.add(real);
      const names = readdirSync(real);
      // Kubernetes updates a mounted ConfigMap by moving the link `..data`. Following it once reads one whole version.
      const folder = names.includes('..data') ? realpathSync(join(real, '..data')) : real;
      for (const name of (folder === real ? names : readdirSync(folder)).sort()) {
        if (name.startsWith('.')) continue;
        const stats = statSync(`${folder}/${name}`, { throwIfNoEntry: false });
        if (stats?.isDirectory()) walk(join(shown, name), join(folder, name));
        else if (stats && /\.(?:ya?ml|json)$/i.test(name)) {
          listing.set(`${shown}/${name}`, { path: `${folder}/${name}`, stats });
        }
      }
    };
    const stats = statSync(this.path);
    if (stats.isDirectory()) walk(this.path.replace(/(?<=.)\/+$/, ''), this.path);
    else listing.set(this.path, { path: this.path, stats });
    this.folders.splice(0, Infinity, dirname(this.path), ...folders);
    return listing;
  }
}
