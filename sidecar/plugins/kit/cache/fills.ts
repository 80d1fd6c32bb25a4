import { BoundedMap } from '../../../../core/bounded-map.js';

/** Hit-for-pass, as in Varnish: for this long after an uncacheable response, requests for its key are not coalesced. */
const HIT_FOR_PASS_MS = 10_000;
const MAX_HIT_FOR_PASS_KEYS = 10_000;

export type FillResult = 'stored' | 'uncacheable' | 'abandoned';

/** A response that is being fetched for the cache. */
export class Fill {
  /** A purge came meanwhile, so the response may be what it was meant to remove. */
  invalidated = false;
  readonly waiters = new Set<() => void>();

  constructor(
    readonly group: string,
    readonly key: string,
  ) {}
}

/** Coalesces requests: concurrent misses of one key wait for a single request to the upstream. */
export class Fills {
  private readonly leading = new Map<string, Fill>();
  private readonly all = new Set<Fill>();
  private readonly hitForPassUntil = new BoundedMap<string, number>(MAX_HIT_FOR_PASS_KEYS);

  /** The fill that a request should wait for, if there is one. */
  leader(key: string): Fill | undefined {
    return this.isHitForPass(key) ? undefined : this.leading.get(key);
  }

  /** Whether the last response for the key could not be kept. */
  isHitForPass(key: string): boolean {
    return (this.hitForPassUntil.get(key) ?? 0) > Date.now();
  }

  begin(group: string, key: string): Fill {
    const fill = new Fill(group, key);
    this.all.add(fill);
    if (!this.leading.has(key)) this.leading.set(key, fill);
    return fill;
  }

  /** After `abandoned`, one of the waiters takes the lead. After `uncacheable`, they all go to the upstream. */
  end(fill: Fill, result: FillResult): void {
    if (!this.all.delete(fill)) return;
    if (this.leading.get(fill.key) === fill) this.leading.delete(fill.key);
    if (result !== 'abandoned') this.hitForPassUntil.delete(fill.key);
    if (result === 'uncacheable') this.hitForPassUntil.set(fill.key, Date.now() + HIT_FOR_PASS_MS);
    for (const wake of fill.waiters) wake();
  }

  invalidate(group: string): void {
    for (const fill of this.all) {
      if (fill.group === group) fill.invalidated = true;
    }
  }
}
