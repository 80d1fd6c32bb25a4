import { BoundedMap } from '../../core/bounded-map.js';
import type { LaneMemory } from './lane-memory.js';

/** Work that a request leaves behind is usually done by then. */
const LONG_AGO_MS = 60_000;
const MAX_IDS = 4096;

/**
 * Notices a thread that was started during a request in a lane, and has kept that request's context ever since. Its
 * calls name the lane whichever request they are for, and the sidecar cannot tell which that is.
 */
export class StaleLanes {
  /** By id: the latest time at which its request can have ended. */
  private readonly endedBy = new BoundedMap<string, number>(MAX_IDS);

  constructor(private readonly memory: LaneMemory) {}

  /** For a call that is in a lane: whether the request with its first id ended long ago. */
  isStale(ids: readonly string[] | undefined): boolean {
    const id = ids?.[0];
    if (id === undefined || this.memory.isOpen(id)) return false;
    const now = performance.now();
    // The memory may have forgotten the request, or never have seen it, as when it came through a queue.
    const ended = this.memory.endedAt(id) ?? this.endedBy.use(id) ?? now;
    this.endedBy.set(id, ended);
    return now - ended > LONG_AGO_MS;
  }
}
