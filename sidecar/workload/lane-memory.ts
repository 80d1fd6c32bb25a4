import { RecentLanes } from './recent-lanes.js';

const RENEW_EVERY = 256;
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

  private open = new Map<string, Open>();
  private entered = 0;
  // Finished requests, for calls that an application makes after it has answered.
  // Two generations: dropping the older one whole bounds the table with no work for each entry.
  private recent = new RecentLanes();
  private older = new RecentLanes();

  private readonly timer = setInterval(() => this.turnOver(), RECENT_MS).unref();

  /** Base requests are entered too: one that shares its id with a request in a lane must not inherit that lane. */
  enter(ids: readonly string[] | undefined, lane: string): void {
    if (lane !== '') this.openInLanes++;
    if (!ids) return;
    // Once V8 has moved a Map to the old heap, each rehash leaves garbage there. A fresh copy stays in the young heap.
    if (++this.entered >= RENEW_EVERY && this.open.size < RENEW_EVERY) {
      this.open = new Map(this.open);
      this.entered = 0;
    }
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
      // A base request is kept only to overrule a lane that had its id.
      if (!entry.lane && !this.finished(id)) continue;
      if (this.recent.full) this.turnOver();
      this.recent.set(id, entry.lane ?? '');
    }
  }

  /** The lane of the request with one of these ids; empty for base, or when lanes share the id; undefined if unknown. */
  laneOf(ids: readonly string[] | undefined): string | undefined {
    if (!ids) return undefined;
    let shared = false;
    for (const id of ids) {
      const entry = this.open.get(id);
      const lane = entry ? entry.lane : this.finished(id);
      if (lane !== undefined) return lane;
      shared ||= entry !== undefined;
    }
    return shared ? '' : undefined;
  }

  isOpen(id: string): boolean {
    return this.open.has(id);
  }

  /** When the last request with this id ended, if one in a lane had it and that is still remembered. */
  endedAt(id: string): number | undefined {
    return this.recent.timeOf(id) ?? this.older.timeOf(id);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private finished(id: string): string | undefined {
    return this.recent.get(id) ?? this.older.get(id);
  }

  private turnOver(): void {
    [this.recent, this.older] = [this.older, this.recent];
    this.recent.clear();
  }
}
