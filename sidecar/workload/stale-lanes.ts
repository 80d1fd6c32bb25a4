import type { LaneMemory } from './lane-memory.js';
import { RecentLanes } from './recent-lanes.js';

/** Work that a request leaves behind is usually done by then. */
const LONG_AGO_MS = 60_000;

/**
 * Notices a thread that was started during a request in a lane, and has kept that request's context ever since. Its
 * calls name the lane whichever request they are for, and the sidecar cannot tell which that is.
 */
export class StaleLanes {
  /** The first call with each id whose request the memory has forgotten, or never saw, as when it came through a queue. */
  private readonly firstCalls = new RecentLanes();

  constructor(private readonly memory: LaneMemory) {}

  /** For a call in `lane`: whether the request with its first id ended long ago. */
  isStale(ids: readonly string[] | undefined, lane: string): boolean {
    const { memory, firstCalls } = this;
    const id = ids?.[0];
    if (id === undefined || memory.isOpen(id)) return false;
    const since = memory.endedAt(id) ?? firstCalls.timeOf(id);
    if (since !== undefined) return performance.now() - since > LONG_AGO_MS;
    if (firstCalls.full) firstCalls.clear();
    firstCalls.set(id, lane);
    return false;
  }
}
