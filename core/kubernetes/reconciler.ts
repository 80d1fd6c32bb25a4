import { log, messageOf } from '../log.js';

const SETTLE_MS = 50;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 10_000;

/**
 * Runs `reconcile` now, soon after each `poke`, every `resyncMs`, and again after a failure, until `signal` aborts.
 * Runs never overlap, and a burst of pokes makes one run.
 */
export class Reconciler {
  private timer?: NodeJS.Timeout;
  private state: 'idle' | 'due' | 'running' | 'running and due' = 'idle';
  private retryMs = FIRST_RETRY_MS;
  private complaint = '';

  /** `task` completes "cannot …" in the log. */
  constructor(
    private readonly task: string,
    private readonly reconcile: () => Promise<void>,
    private readonly signal: AbortSignal,
    private readonly resyncMs = 30_000,
  ) {
    signal.addEventListener('abort', () => clearTimeout(this.timer), { once: true });
    this.poke();
  }

  readonly poke = (): void => {
    if (this.state === 'running') this.state = 'running and due';
    else if (this.state === 'idle') this.schedule('due', SETTLE_MS);
  };

  private schedule(state: 'idle' | 'due', delayMs: number): void {
    clearTimeout(this.timer);
    this.state = state;
    if (!this.signal.aborted) this.timer = setTimeout(() => void this.run(), delayMs);
  }

  private async run(): Promise<void> {
    this.state = 'running';
    try {
      await this.reconcile();
      this.retryMs = FIRST_RETRY_MS;
      this.complaint = '';
      if ((this.state as string) === 'running') this.schedule('idle', this.resyncMs);
      else this.schedule('due', SETTLE_MS);
    } catch (error) {
      if (this.complaint !== messageOf(error)) log.warn(`cannot ${this.task}; retrying`, { error });
      this.complaint = messageOf(error);
      this.schedule('due', this.retryMs);
      this.retryMs = Math.min(this.retryMs * 2, LAST_RETRY_MS);
    }
  }
}
