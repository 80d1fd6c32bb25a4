import { messageOf } from '../../../../core/log.js';

export interface LogEntry {
  value: Buffer;
  /** Shippers send the lane and the trace as message headers too, since a format may leave them out. */
  lane: string;
  traceId: string | undefined;
}

/** A broker, as the batcher sees it. */
export interface Shipper {
  /** The most that one `send` takes. An entry that is larger goes alone. */
  maxEntries: number;
  maxBytes: number;
  /** How long complete batches wait for more entries, while they would not fill a `send`. */
  lingerMs: number;
  /** Resolves when the broker has them all. It may reject with a PartialFailure. */
  send(entries: LogEntry[]): Promise<void>;
  close(): Promise<void>;
}

/** Only `failed` need be sent again. */
export class PartialFailure extends Error {
  constructor(
    readonly failed: LogEntry[],
    cause: unknown,
  ) {
    super(messageOf(cause));
  }
}

export interface BatchOptions {
  batchSize: number;
  inactiveMs: number;
  durationMs: number;
  retries: number;
  retryDelayMs: number;
  maxPending: number;
  onSent(count: number): void;
  onDropped(count: number, reason: 'overflow' | 'failed' | 'shutdown', error?: unknown): void;
}

export const MAX_PENDING_BYTES = 32 << 20;
/** What a broker adds to an entry, and roughly what its objects cost here. */
const ENTRY_OVERHEAD = 256;
const FLUSH_LIMIT_MS = 10_000;

const sizeOf = ({ value }: LogEntry) => value.length + ENTRY_OVERHEAD;
const totalSize = (entries: LogEntry[]) => entries.reduce((sum, entry) => sum + sizeOf(entry), 0);

/** Gathers entries and sends them, in order, one `send` at a time. Adding an entry never waits and never throws. */
export class Batcher {
  /** Entries that have been neither delivered nor dropped. */
  pending = 0;

  private pendingBytes = 0;
  private readonly queue: LogEntry[] = [];
  /** So many entries at the head of the queue are in complete batches. The rest are the open one. */
  private complete = 0;
  private inactivity: NodeJS.Timeout | undefined;
  private age: NodeJS.Timeout | undefined;
  private sending: Promise<void> | undefined;
  private wake: (() => void) | undefined;
  private lingering = false;
  private state: 'open' | 'flushing' | 'closed' = 'open';

  constructor(
    private readonly shipper: Shipper,
    private readonly options: BatchOptions,
  ) {}

  add(entry: LogEntry): void {
    const { options } = this;
    if (this.state === 'closed') {
      options.onDropped(1, 'shutdown');
    } else if (this.pending >= options.maxPending || this.pendingBytes + sizeOf(entry) > MAX_PENDING_BYTES) {
      options.onDropped(1, 'overflow');
    } else {
      this.queue.push(entry);
      this.pending++;
      this.pendingBytes += sizeOf(entry);
      // Send early when half full. Otherwise a large batch would reach the limits, and lose entries to an idle broker.
      const crowded = this.pending * 2 > options.maxPending || this.pendingBytes * 2 > MAX_PENDING_BYTES;
      if (crowded && this.lingering) this.wake?.();
      if (crowded || this.state === 'flushing' || this.queue.length - this.complete >= options.batchSize) {
        this.seal();
        return;
      }
      this.age ??= setTimeout(() => this.seal(), options.durationMs);
      clearTimeout(this.inactivity);
      this.inactivity = setTimeout(() => this.seal(), options.inactiveMs);
    }
  }

  /** Sends what is left. It gives up at the first failure, or after a limit, so that a dead broker cannot delay an exit. */
  async close(): Promise<void> {
    this.state = 'flushing';
    this.seal();
    this.wake?.();
    let limit: NodeJS.Timeout | undefined;
    await Promise.race([
      this.sending,
      new Promise((resolve) => {
        limit = setTimeout(resolve, FLUSH_LIMIT_MS);
      }),
    ]);
    clearTimeout(limit);
    this.giveUp();
    await this.shipper.close();
  }

  private giveUp(error?: unknown): void {
    this.state = 'closed';
    if (this.pending > 0) this.options.onDropped(this.pending, 'shutdown', error);
    this.pending = 0;
    this.pendingBytes = 0;
    this.complete = 0;
    this.queue.length = 0;
  }

  private seal(): void {
    clearTimeout(this.age);
    clearTimeout(this.inactivity);
    this.age = undefined;
    this.complete = this.queue.length;
    if (this.lingering && this.complete >= this.shipper.maxEntries) this.wake?.();
    if (this.complete > 0) this.sending ??= this.drain();
  }

  private async drain(): Promise<void> {
    const { lingerMs, maxEntries } = this.shipper;
    // Even with no linger, the request that completed the batch is answered first.
    this.lingering = true;
    await this.pause(this.complete < maxEntries && this.pending * 2 <= this.options.maxPending ? lingerMs : 0);
    this.lingering = false;
    while (this.complete > 0) await this.deliver(this.take());
    this.sending = undefined;
  }

  private take(): LogEntry[] {
    const { maxEntries, maxBytes } = this.shipper;
    let count = 1;
    let bytes = sizeOf(this.queue[0]!);
    while (count < Math.min(this.complete, maxEntries)) {
      bytes += sizeOf(this.queue[count]!);
      if (bytes > maxBytes) break;
      count++;
    }
    this.complete -= count;
    return this.queue.splice(0, count);
  }

  private async deliver(taken: LogEntry[]): Promise<void> {
    const { options } = this;
    let entries = taken;
    for (let retries = options.retries; ; retries--) {
      const lastChance = this.state === 'flushing';
      const { failed, error } = await this.attempt(entries);
      if (this.state === 'closed') return;
      this.forget(entries.length - failed.length, totalSize(entries) - totalSize(failed));
      options.onSent(entries.length - failed.length);
      if (failed.length === 0) return;
      if (lastChance) {
        this.giveUp(error);
        return;
      }
      if (retries === 0) {
        this.forget(failed.length, totalSize(failed));
        options.onDropped(failed.length, 'failed', error);
        return;
      }
      entries = failed;
      await this.pause(options.retryDelayMs);
    }
  }

  private async attempt(entries: LogEntry[]): Promise<{ failed: LogEntry[]; error?: unknown }> {
    try {
      await this.shipper.send(entries);
      return { failed: [] };
    } catch (error) {
      return { failed: error instanceof PartialFailure ? error.failed : entries, error };
    }
  }

  private forget(count: number, bytes: number): void {
    this.pending -= count;
    this.pendingBytes -= bytes;
  }

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.state === 'open' ? ms : 0);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
