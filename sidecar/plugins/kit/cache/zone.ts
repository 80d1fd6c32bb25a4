import { rm } from 'node:fs/promises';
import { log, messageOf } from '../../../../core/log.js';
import type { Headers } from '../../../proxy/headers.js';
import type { History } from '../worker-bus.js';
import { fileBytes, writeEntry } from './entry-file.js';
import { variantOf } from './entry.js';
import type { Entry, EntryHead } from './entry.js';
import { Fills } from './fills.js';
import type { ZoneSettings } from './settings.js';
import type { ZoneFolder } from './zone-folder.js';

/** What the objects and tables of one entry cost, beyond its text. */
const ENTRY_OVERHEAD = 1024;
const BLOCK = 4096;
/** `Vary: User-Agent` must not make a look-up slow. */
const MAX_VARIANTS = 32;
/** For bodies on their way into the zone, all together. */
const MIN_TRANSIT_BYTES = 64 << 20;

/** Responses in memory or on disk. The least recently used go when a limit is reached. */
export class Zone {
  readonly fills = new Fills();
  memoryBytes = 0;
  diskBytes = 0;

  private readonly groups = new Map<string, Map<string, Entry[]>>();
  /** In order of use, each with what it costs. */
  private readonly entries = new Map<Entry, { memory: number; disk: number }>();
  private transitBytes = 0;
  private closed = false;
  /** One file operation at a time: room is made before it is used, and the thread pool stays free for reads and DNS. */
  private diskWork: Promise<void> = Promise.resolve();
  private lastLoggedError = '';

  constructor(
    private settings: ZoneSettings,
    private readonly folder?: ZoneFolder,
  ) {}

  get name(): string {
    return this.settings.name;
  }

  get count(): number {
    return this.entries.size;
  }

  resize(settings: ZoneSettings): void {
    this.settings = settings;
    this.evict();
  }

  /** Whether a body of this size could be kept. */
  admits(bytes: number): boolean {
    const { max_entry_size, disk_size, memory_size } = this.settings;
    return bytes <= Math.min(max_entry_size, disk_size ?? memory_size);
  }

  /** Sets room aside for a part of a body that is arriving. `unreserve` gives it back. */
  reserve(bytes: number): boolean {
    if (this.transitBytes + bytes > Math.max(MIN_TRANSIT_BYTES, this.settings.max_entry_size)) return false;
    this.transitBytes += bytes;
    return true;
  }

  unreserve(bytes: number): void {
    this.transitBytes -= bytes;
  }

  /** The newest entry for a request, fresh or not, and the headers that the newest of any variant depends on. */
  find(group: string, partition: string, request: Headers): { entry: Entry | undefined; vary: string[] } {
    const variants = this.groups.get(group)?.get(partition) ?? [];
    const entry = variants.findLast(({ head }) => head.variant === variantOf(head.vary, request));
    if (entry) {
      const cost = this.entries.get(entry)!;
      this.entries.delete(entry);
      this.entries.set(entry, cost);
    }
    return { entry, vary: variants.at(-1)?.head.vary ?? [] };
  }

  /** The entry serves at once, from memory until its file is written. */
  store(head: EntryHead, body: Buffer): void {
    const entry: Entry = { head, body, file: undefined };
    const { folder } = this;
    if (this.closed || !this.add(entry) || !folder) return;
    this.transitBytes += body.length;
    this.onDisk(async () => {
      try {
        if (!this.entries.has(entry)) return;
        entry.file = folder.newFile();
        await writeEntry(entry.file, head, body);
        entry.body = undefined;
      } catch (error) {
        this.remove(entry);
        throw error;
      } finally {
        this.transitBytes -= body.length;
      }
    });
  }

  add(entry: Entry): boolean {
    const { head } = entry;
    const text = head.headers.reduce((sum, field) => sum + field.length + 24, ENTRY_OVERHEAD);
    const cost = this.folder
      ? { memory: text, disk: Math.ceil(fileBytes(head) / BLOCK) * BLOCK }
      : { memory: text + head.bodyBytes, disk: 0 };
    // What cannot fit must not push everything else out first.
    if (cost.memory > this.settings.memory_size || cost.disk > (this.settings.disk_size ?? 0)) {
      this.unlink(entry);
      return false;
    }

    const before = this.groups.get(head.group)?.get(head.partition) ?? [];
    const replaced = before.find((other) => other.head.variant === head.variant) ?? before.at(-MAX_VARIANTS);
    if (replaced) this.remove(replaced);
    const partitions = this.groups.get(head.group) ?? new Map<string, Entry[]>();
    const variants = partitions.get(head.partition) ?? [];
    partitions.set(head.partition, [...variants, entry]);
    this.groups.set(head.group, partitions);
    this.entries.set(entry, cost);
    this.memoryBytes += cost.memory;
    this.diskBytes += cost.disk;
    this.evict();
    return true;
  }

  remove(entry: Entry): void {
    const cost = this.entries.get(entry);
    if (!cost) return;
    this.entries.delete(entry);
    this.memoryBytes -= cost.memory;
    this.diskBytes -= cost.disk;
    const { group, partition } = entry.head;
    const partitions = this.groups.get(group)!;
    const rest = partitions.get(partition)!.filter((other) => other !== entry);
    if (rest.length > 0) partitions.set(partition, rest);
    else partitions.delete(partition);
    if (partitions.size === 0) this.groups.delete(group);
    this.unlink(entry);
  }

  /** Removes a group, and what is on its way into it. Resolves, once its files are gone, to whether it had entries. */
  async purge(group: string): Promise<boolean> {
    this.fills.invalidate(group);
    const entries = [...(this.groups.get(group)?.values() ?? [])].flat();
    for (const entry of entries) this.remove(entry);
    if (entries.length > 0) await this.diskWork;
    return entries.length > 0;
  }

  /** Removes purged groups from a zone that has served nothing yet: all groups, if their names were lost. */
  forget(groups: History): void {
    const gone = groups === 'overflowed' ? undefined : new Set(groups);
    for (const entry of this.entries.keys()) {
      if (!gone || gone.has(entry.head.group)) this.remove(entry);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.diskWork;
    await this.folder?.release();
  }

  private evict(): void {
    const { memory_size, disk_size = 0 } = this.settings;
    for (const entry of this.entries.keys()) {
      if (this.memoryBytes <= memory_size && this.diskBytes <= disk_size) break;
      this.remove(entry);
    }
  }

  private unlink({ file }: Entry): void {
    if (file !== undefined) this.onDisk(() => rm(file, { force: true }));
  }

  private onDisk(work: () => Promise<void>): void {
    this.diskWork = this.diskWork.then(work).catch((error: unknown) => {
      const kind = (error as NodeJS.ErrnoException).code ?? messageOf(error);
      if (kind !== this.lastLoggedError) log.error('cannot write to a cache zone', { zone: this.name, error });
      this.lastLoggedError = kind;
    });
  }
}
