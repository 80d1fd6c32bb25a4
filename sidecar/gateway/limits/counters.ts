/** A bucket of `burst` tokens that fills at `perSecond`. Each request takes one. */
export interface Rate {
  perSecond: number;
  burst: number;
}

/** Gives a place back. */
export type Release = () => void;

/** Where limits are counted. Counts go by key, so they outlast a reload. No method rejects. */
export interface Counters {
  /** Whether there was a token. */
  take(key: string, rate: Rate): boolean | Promise<boolean>;
  /** Takes one of `limit` places, if one is free. */
  acquire(key: string, limit: number): Release | undefined | Promise<Release | undefined>;
}

const MAX_BUCKETS = 100_000;

/** Counts in this process. */
export class LocalCounters implements Counters {
  /** Two generations: a bucket that is not used while one fills is forgotten, which only makes it full again. */
  private buckets = new Map<string, { tokens: number; at: number }>();
  private older = new Map<string, { tokens: number; at: number }>();
  private readonly taken = new Map<string, number>();

  take(key: string, { perSecond, burst }: Rate): boolean {
    const now = performance.now();
    let bucket = this.buckets.get(key);
    if (!bucket) {
      bucket = this.older.get(key) ?? { tokens: burst, at: now };
      if (this.buckets.size >= MAX_BUCKETS / 2) {
        this.older = this.buckets;
        this.buckets = new Map();
      }
      this.buckets.set(key, bucket);
    }
    bucket.tokens = Math.min(burst, bucket.tokens + ((now - bucket.at) / 1000) * perSecond);
    bucket.at = now;
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }

  acquire(key: string, limit: number): Release | undefined {
    const taken = this.taken.get(key) ?? 0;
    if (taken >= limit) return undefined;
    this.taken.set(key, taken + 1);
    return () => {
      const left = this.taken.get(key)! - 1;
      if (left > 0) this.taken.set(key, left);
      else this.taken.delete(key);
    };
  }
}
