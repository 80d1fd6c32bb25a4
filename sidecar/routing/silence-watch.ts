import { DialTimeout, dial } from '../proxy/dial.js';
import { startSweeping, stopSweeping, SWEEP_MS } from '../proxy/sweeper.js';
import type { Sweepable } from '../proxy/sweeper.js';
import type { Endpoint } from './endpoint.js';

const SILENCE_MS = 1000;
/** An instance that is there but has nothing to say, as on a long poll, is checked this seldom. */
const RECHECK_MS = 10_000;
/** A connection that takes longer than this to make is reason to trust the open ones no more. */
const DOUBT_MS = 250;

/**
 * Notices an instance that has been cut off. Its open connections raise no error for minutes, so when it has requests
 * and answers none, a new connection is tried. While that gets no reply, new requests need new connections too, since
 * a request that was never sent can always go elsewhere. If it times out the instance is ejected; if a second does as
 * well, the requests on it are ended, and replayed elsewhere where that is safe.
 */
export class SilenceWatch implements Sweepable {
  private sweeping = false;
  private checking = false;
  private answered = false;
  /** A request has had no answer. It counts even when its client has given up, as one with a short deadline does. */
  private owed = false;
  private patienceMs = SILENCE_MS;

  constructor(private readonly endpoint: Endpoint) {}

  asked(): void {
    this.owed = true;
    if (this.patienceMs > SILENCE_MS) this.patienceMs = SILENCE_MS;
    if (!this.sweeping) startSweeping(this);
    this.sweeping = true;
  }

  heard(): void {
    this.answered = true;
    this.owed = false;
    this.patienceMs = SILENCE_MS;
  }

  sweep(): void {
    if (this.endpoint.active === 0 && !this.owed) {
      this.patienceMs = SILENCE_MS;
      this.sweeping = false;
      stopSweeping(this);
    } else if (!this.checking) {
      this.patienceMs -= SWEEP_MS;
      if (this.patienceMs < 0) void this.check();
    }
  }

  private async check(): Promise<void> {
    this.checking = true;
    this.answered = false;
    this.owed = false;
    const { endpoint } = this;
    const doubt = setTimeout(() => this.answered || endpoint.pool.retire(), DOUBT_MS);
    const silent = await this.silent();
    clearTimeout(doubt);
    if (silent) {
      endpoint.pool.retire();
      endpoint.record('unreachable');
      if (await this.silent()) {
        // The first ejection has run out by now, and what is replayed must not come back here.
        endpoint.record('unreachable');
        endpoint.pool.sever();
      }
    }
    if (this.patienceMs < 0) this.patienceMs = RECHECK_MS;
    this.checking = false;
  }

  /** A refusal is a reply: an instance that is draining refuses new connections and finishes the old. */
  private async silent(): Promise<boolean> {
    try {
      (await dial(this.endpoint.pool.address, {})).destroy();
      return false;
    } catch (error) {
      const lost = error instanceof DialTimeout || /^E(?:HOST|NET)UNREACH$/.test((error as Error).message);
      return lost && !this.answered;
    }
  }
}
