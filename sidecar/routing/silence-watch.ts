import { DialTimeout, dial } from '../proxy/dial.js';
import { startSweeping, stopSweeping, SWEEP_MS } from '../proxy/sweeper.js';
import type { Sweepable } from '../proxy/sweeper.js';
import type { Endpoint } from './endpoint.js';

const SILENCE_MS = 1000;
/** An instance that is there but has nothing to say, as on a long poll, is checked this seldom. */
const RECHECK_MS = 10_000;

/**
 * Notices an instance that has been cut off. Its open connections raise no error for minutes, so when it has requests
 * and answers none, a new connection is tried. If that gets no reply the instance is ejected; if a second gets none
 * either, the requests on it are ended, and replayed elsewhere where that is safe.
 */
export class SilenceWatch implements Sweepable {
  private sweeping = false;
  private checking = false;
  private answered = false;
  private patienceMs = SILENCE_MS;

  constructor(private readonly endpoint: Endpoint) {}

  asked(): void {
    if (this.endpoint.active === 1 || this.patienceMs > SILENCE_MS) this.patienceMs = SILENCE_MS;
    if (!this.sweeping) startSweeping(this);
    this.sweeping = true;
  }

  heard(): void {
    this.answered = true;
    this.patienceMs = SILENCE_MS;
  }

  sweep(): void {
    if (this.endpoint.active === 0) {
      this.sweeping = false;
      stopSweeping(this);
    } else if (!this.checking && (this.patienceMs -= SWEEP_MS) < 0) {
      void this.check();
    }
  }

  private async check(): Promise<void> {
    this.checking = true;
    this.answered = false;
    if (await this.silent()) {
      this.endpoint.refused();
      if (await this.silent()) this.endpoint.origin.sever();
    }
    if (this.patienceMs < 0) this.patienceMs = RECHECK_MS;
    this.checking = false;
  }

  /** A refusal is a reply: an instance that is draining refuses new connections and finishes the old. */
  private async silent(): Promise<boolean> {
    try {
      (await dial(this.endpoint.origin.address, {})).destroy();
      return false;
    } catch (error) {
      const lost = error instanceof DialTimeout || /^E(?:HOST|NET)UNREACH$/.test((error as Error).message);
      return lost && !this.answered;
    }
  }
}
