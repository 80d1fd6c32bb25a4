import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { serviceKey } from '../../lanes/tag.js';
import { log } from '../../log.js';
import { isInstance } from '../is-instance.js';
import type { Instance, StoreListener } from '../store.js';
import { writeWhole } from '../write-whole.js';
import { isRunning, startOf } from './is-running.js';

const FORMAT_VERSION = 1;
/** How often a registration checks that its file is still there, in case the folder was deleted. */
export const RENEW_MS = 2000;

function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
  throw error;
}

/** One file an instance, named `PID.ID.json`. A file never changes, and counts only while its process runs. */
export class InstanceFiles {
  /** Undefined stands for a file that cannot be read, so that it is reported once. */
  private parsed = new Map<string, Instance | undefined>();

  constructor(readonly folder: string) {}

  pathFor(id: string): string {
    return join(this.folder, `${process.pid}.${id}.json`);
  }

  async ensure(file: string, instance: Instance): Promise<void> {
    if (existsSync(file)) return;
    await mkdir(this.folder, { recursive: true });
    const content = { formatVersion: FORMAT_VERSION, started: startOf(process.pid), instance };
    await writeWhole(file, JSON.stringify(content), { durable: false });
  }

  async list(): Promise<Instance[]> {
    return [...(await this.scan()).values()];
  }

  /** A function that tells `listener` of each service whose instances changed since its last call. */
  reporter(listener: StoreListener): () => Promise<void> {
    let known = new Map<string, Instance>();
    let folder: string | undefined;
    let held = { files: new Map<string, Instance>(), until: 0 };
    return async () => {
      const current = await this.scan();
      // Files that went with a deleted folder were not deregistered: their processes are about to write them again.
      const status = await stat(this.folder).catch(unlessMissing);
      // Inode numbers are reused at once, so the time of birth counts too, where the system keeps one.
      const identity = status && `${status.ino} ${status.birthtimeMs}`;
      if (identity !== folder) held = { files: new Map(known), until: Date.now() + 3 * RENEW_MS };
      folder = identity;
      for (const [name, instance] of held.files) {
        if (current.has(name) || Date.now() > held.until || !isRunning(parseInt(name))) held.files.delete(name);
        else current.set(name, instance);
      }

      const changed = new Map<string, { sample: Instance; instances: Instance[] }>();
      const keyOf = (instance: Instance) => serviceKey(instance.namespace, instance.service);
      for (const [from, to] of [
        [known, current],
        [current, known],
      ] as const) {
        for (const [name, sample] of from) if (!to.has(name)) changed.set(keyOf(sample), { sample, instances: [] });
      }
      known = current;
      if (changed.size === 0) return;
      for (const instance of current.values()) changed.get(keyOf(instance))?.instances.push(instance);
      for (const { sample, instances } of changed.values()) {
        listener.instances(sample.namespace, sample.service, instances);
      }
    };
  }

  private async scan(): Promise<Map<string, Instance>> {
    const running = new Map<number, boolean>();
    const parsed = new Map<string, Instance | undefined>();
    const live = new Map<string, Instance>();
    for (const name of (await readdir(this.folder).catch(unlessMissing)) ?? []) {
      if (!/^[1-9]\d*\..+\.json$/.test(name)) continue;
      const pid = parseInt(name);
      if (!running.has(pid)) running.set(pid, isRunning(pid));
      if (!running.get(pid)) {
        await rm(join(this.folder, name), { force: true }).catch(() => undefined);
        continue;
      }
      const instance = this.parsed.has(name) ? this.parsed.get(name) : await this.parse(name);
      parsed.set(name, instance);
      if (instance) live.set(name, instance);
    }
    this.parsed = parsed;
    return live;
  }

  private async parse(name: string): Promise<Instance | undefined> {
    const file = join(this.folder, name);
    const text = await readFile(file, 'utf8').catch(unlessMissing);
    if (text === undefined) return undefined;
    try {
      const { formatVersion, started, instance } = JSON.parse(text) as Record<string, unknown>;
      // The writer died, and its process id has since been given to another.
      if (started !== undefined && started !== (startOf(parseInt(name)) ?? started)) return undefined;
      if (formatVersion === FORMAT_VERSION && isInstance(instance)) return instance;
      throw new Error(`it is not an instance in format version ${FORMAT_VERSION}`);
    } catch (error) {
      log.warn('ignoring an instance file', { file, error });
      return undefined;
    }
  }
}
