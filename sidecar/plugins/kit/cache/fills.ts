/** After a response that could not be kept, its requests do not wait for each other for this long. */
const PASS_MS = 10_000;
const MAX_PASSES = 10_000;

/** A response that is being fetched for the cache. */
export class Fill {
  /** A purge came meanwhile, so the response may be what it was meant to remove. */
  spoiled = false;
  readonly waiters = new Set<() => void>();

  constructor(
    readonly group: string,
    readonly key: string,
  ) {}
}

/** Lets concurrent misses wait for one upstream request. */
export class Fills {
  private readonly leading = new Map<string, Fill>();
  private readonly all = new Set<Fill>();
  private readonly passes = new Map<string, number>();

  /** The fill that a request should wait for, if there is one. */
  leader(key: string): Fill | undefined {
    return this.isPassed(key) ? undefined : this.leading.get(key);
  }

  /** Whether the last response for the key could not be kept. */
  isPassed(key: string): boolean {
    return (this.passes.get(key) ?? 0) > Date.now();
  }

  begin(group: string, key: string): Fill {
    const fill = new Fill(group, key);
    this.all.add(fill);
    if (!this.leading.has(key)) this.leading.set(key, fill);
    return fill;
  }

  /** After `abandoned`, one of the waiters takes the lead. After `refused`, they all go to the upstream. */
  end(fill: Fill, result: 'kept' | 'refused' | 'abandoned'): void {
    if (!this.all.delete(fill)) return;
    if (this.leading.get(fill.key) === fill) this.leading.delete(fill.key);
    if (result !== 'abandoned') this.passes.delete(fill.key);
    if (result === 'refused') this.passes.set(fill.key, Date.now() + PASS_MS);
    if (this.passes.size > MAX_PASSES) this.passes.delete(this.passes.keys().next().value!);
    for (const wake of fill.waiters) wake();
  }

  spoil(group: string): void {
    for (const fill of this.all) if (fill.group === group) fill.spoiled = true;
  }
}
