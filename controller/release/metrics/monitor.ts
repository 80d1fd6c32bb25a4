import { log } from '../../../core/log.js';
import type { Store } from '../../../core/store/store.js';
import { StoreMirror } from '../store-mirror.js';
import { AdminClient } from './admin-client.js';
import { Scraper } from './scraper.js';
import type { Round } from './scraper.js';

export type RoundListener = (round: Round) => void | Promise<void>;

/** Watches the store and scrapes every proxy in it, for the console and the rollout engine together. */
export class Monitor {
  /** Undefined until the store has been read and the proxies have been asked once. */
  latest: Round | undefined;

  private readonly client = new AdminClient();
  private readonly scraper = new Scraper((instance) => this.client.read(instance));
  private readonly listeners = new Set<RoundListener>();
  private timer: NodeJS.Timeout | undefined;
  private running = Promise.resolve();
  private closed = false;

  /** It starts at once, and does not wait for a store that is away. It keeps `mirror` up to date. */
  constructor(
    readonly store: Store,
    readonly intervalMs: number,
    readonly mirror = new StoreMirror(),
  ) {
    store.watch(mirror).then(
      () => {
        mirror.markComplete();
        this.tick();
      },
      (error: unknown) => log.error('cannot watch the store', { error }),
    );
  }

  /** The next round waits for `listener`. Gives the function that removes it. */
  onRound(listener: RoundListener): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.client.close();
    await this.running;
  }

  private tick(): void {
    if (this.closed) return;
    const started = performance.now();
    this.running = this.round()
      .catch((error: unknown) => log.error('a round of metrics failed', { error }))
      .then(() => {
        const rest = Math.max(this.intervalMs - (performance.now() - started), this.intervalMs / 4);
        if (!this.closed) this.timer = setTimeout(() => this.tick(), rest);
      });
  }

  private async round(): Promise<void> {
    const round = await this.scraper.round(this.mirror.registered);
    if (this.closed) return;
    this.latest = round;
    await Promise.all([...this.listeners].map(async (listener) => listener(round)));
  }
}
