/** Ids of finished requests that are kept, for calls that an application makes after it has answered. */
const MAX_RECENT = 8192;
const MAX_OPEN = 200_000;
const RECENT_MS = 300_000;

interface Open {
  /** Undefined while requests in different lanes share the id. */
  lane: string | undefined;
  requests: number;
}

/** Remembers the lane of inbound requests by their ids, for an application that forwards an id but not the lane. */
export class LaneMemory {
  /** Inbound requests in a lane that are being served now. */
  openInLanes = 0;

  private readonly open = new Map<string, Open>();
  // Two generations: dropping the older one whole bounds the table with no work for each entry.
  private recent = new Map<string, string>();
  private older = new Map<string, string>();

  private readonly timer = setInterval(() => this.turnOver(), RECENT_MS).unref();

  /** Base requests are entered too: one that shares its id with a request in a lane must not inherit that lane. */
  enter(ids: readonly string[] | undefined, lane: string): void {
    if (lane !== '') this.openInLanes++;
    if (!ids) return;
    for (const id of ids) {
      const entry = this.open.get(id);
      if (entry) {
        entry.requests++;
        if (entry.lane !== lane) entry.lane = undefined;
      } else if (this.open.size < MAX_OPEN) {
        this.open.set(id, { lane, requests: 1 });
      }
    }
  }

  leave(ids: readonly string[] | undefined, lane: string): void {
    if (lane !== '') this.openInLanes--;
    if (!ids) return;
    for (const id of ids) {
      const entry = this.open.get(id);
      if (!entry || --entry.requests > 0) continue;
      this.open.delete(id);
      if (entry.lane) {
        if (this.recent.size >= MAX_RECENT) this.turnOver();
        this.recent.set(id, entry.lane);
      } else {
        this.recent.delete(id);
        this.older.delete(id);
      }
    }
  }

  /** The lane of the request with one of these ids; empty for base, or when lanes share the id; undefined if unknown. */
  laneOf(ids: readonly string[] | undefined): string | undefined {
    if (!ids) return undefined;
    let shared = false;
    for (const id of ids) {
      const entry = this.open.get(id);
      const lane = entry ? entry.lane : (this.recent.get(id) ?? this.older.get(id));
      if (lane !== undefined) return lane;
      shared ||= entry !== undefined;
    }
    return shared ? '' : undefined;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private turnOver(): void {
    this.older = this.recent;
    this.recent = new Map();
  }
}
