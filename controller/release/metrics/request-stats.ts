import type { Counts } from '../../../core/lanes/rollout-state.js';

/** Some requests: how many there were, how many failed, and how long they took. */
export class RequestStats {
  requests = 0;
  errors = 0;
  seconds = 0;
  /** How many took at most so many seconds, and more than the bound below. Empty buckets are left out. */
  readonly buckets = new Map<number, number>();

  /** Adds `other` or, with a `sign` of -1, takes it away. */
  add(other: RequestStats, sign = 1): this {
    this.requests += sign * other.requests;
    this.errors += sign * other.errors;
    this.seconds += sign * other.seconds;
    for (const [bound, count] of other.buckets) {
      const sum = (this.buckets.get(bound) ?? 0) + sign * count;
      if (sum === 0) this.buckets.delete(bound);
      else this.buckets.set(bound, sum);
    }
    return this;
  }

  get counts(): Counts {
    const { requests, errors, seconds } = this;
    let squares = 0;
    // The last bucket has no top, but its requests together took no longer than all of them did.
    for (const [bound, count] of this.buckets) squares += bound === Infinity ? seconds ** 2 : count * bound ** 2;
    return { requests, errors, seconds, squares };
  }

  /** In seconds, interpolated inside its bucket as Prometheus does. Undefined without requests. */
  quantile(share: number, bounds: readonly number[]): number | undefined {
    let below = 0;
    for (const [bound, count] of [...this.buckets].sort(([a], [b]) => a - b)) {
      const wanted = share * this.requests - below;
      const floor = bounds.findLast((other) => other < bound) ?? 0;
      if (wanted <= count) return bound === Infinity ? floor : floor + ((bound - floor) * wanted) / count;
      below += count;
    }
    return undefined;
  }
}

/** The stats under `key`, made if there is none yet. */
export function statsAt<Key>(statsByKey: Map<Key, RequestStats>, key: Key): RequestStats {
  let stats = statsByKey.get(key);
  if (!stats) {
    stats = new RequestStats();
    statsByKey.set(key, stats);
  }
  return stats;
}
