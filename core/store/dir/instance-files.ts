import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { serviceKey } from '../../lanes/tag.js';
import { log } from '../../log.js';
import type { Instance, StoreListener } from '../store.js';
import { writeWhole } from '../write-whole.js';
import { isRunning } from './is-running.js';

const FORMAT_VERSION = 1;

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
    await writeWhole(file, JSON.stringify({ formatVersion: FORMAT_VERSION, instance }), { durable: false });
  }

  async list(): Promise<Instance[]> {
    return existsSync(this.folder) ? [...(await this.scan()).values()] : [];
  }

  /** A function that tells `listener` of each service whose instances changed since its last call. */
  reporter(listener: StoreListener): () => Promise<void> {
    let known = new Map<string, Instance>();
    return async () => {
      const current = await this.scan();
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
    for (const name of await readdir(this.folder)) {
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
    let text: string;
    try {
      text = await readFile(file, 'utf8');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
    try {
      const { formatVersion, instance } = JSON.parse(text) as { formatVersion: unknown; instance?: Instance };
      if (formatVersion === FORMAT_VERSION && typeof instance?.service === 'string') return instance;
      throw new Error(`it is not an instance in format version ${FORMAT_VERSION}`);
    } catch (error) {
      log.warn('ignoring an instance file', { file, error });
      return undefined;
    }
  }
}
