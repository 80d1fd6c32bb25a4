import { Failure } from '../failure.js';
import type { Http1Call } from './call.js';

const MAX_WAITING = 1024;

/** What a cap needs from a pool. */
export interface Capped {
  /** Gives the call an idle connection, if there is one. */
  reuse(call: Http1Call): boolean;
  /** Opens a connection for the call. `onGone` runs when that has closed, or could not be made. */
  connect(call: Http1Call, onGone: () => void): Promise<void>;
  /** Closes one idle connection, if there is one. */
  shed(): boolean;
}

/** A limit on the connections of the pools that share it. A call waits its turn for one. */
export class ConnectionCap {
  private readonly open = new Map<Capped, number>();
  private total = 0;
  private waiting: { pool: Capped; call: Http1Call }[] = [];

  constructor(
    private readonly maxTotal: number,
    private readonly maxPerPool: number,
  ) {}

  admit(pool: Capped, call: Http1Call): void {
    if (this.waiting.length >= MAX_WAITING) this.advance();
    if (this.waiting.length >= MAX_WAITING) {
      throw new Failure(
        503,
        'overflow',
        `${MAX_WAITING} requests are already waiting for a connection to the upstream`,
      );
    }
    if (!this.serve(pool, call)) this.waiting.push({ pool, call });
  }

  /** A connection has become idle, or has closed. */
  readonly advance = (): void => {
    if (this.waiting.length === 0) return;
    this.waiting = this.waiting.filter(({ pool, call }) => call.receiver && !this.serve(pool, call));
  };

  private serve(pool: Capped, call: Http1Call): boolean {
    if (pool.reuse(call)) return true;
    // An idle connection that the call cannot use makes way. The call goes on when it has closed.
    if ((this.open.get(pool) ?? 0) >= this.maxPerPool) pool.shed();
    else if (this.total >= this.maxTotal) [...this.open.keys()].some((other) => other.shed());
    else {
      this.count(pool, 1);
      void pool.connect(call, () => {
        this.count(pool, -1);
        this.advance();
      });
      return true;
    }
    return false;
  }

  private count(pool: Capped, change: number): void {
    const open = (this.open.get(pool) ?? 0) + change;
    this.total += change;
    if (open > 0) this.open.set(pool, open);
    else this.open.delete(pool);
  }
}
