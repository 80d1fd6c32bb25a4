import { randomInt } from 'node:crypto';

export const CAPACITY = 8192;
/** Half empty at most, so a search is short and always ends. */
const SLOTS = CAPACITY * 2;
const MAX_LANES = 1024;
const [SEED_A, SEED_B] = [randomInt(2 ** 31), randomInt(2 ** 31)];

/**
 * Lanes by request id, in arrays of a fixed size. A Map would keep each id alive long enough to be moved to the old
 * heap, and that garbage would be most of a busy sidecar's memory. An id is known here by a seeded 64-bit hash.
 */
export class RecentLanes {
  private readonly keys = new Int32Array(SLOTS * 2);
  /** One more than an index into `lanes`; 0 marks a free slot. */
  private readonly values = new Uint16Array(SLOTS);
  /** When each was set, in whole seconds of `performance.now()`. */
  private readonly seconds = new Uint32Array(SLOTS);
  private lanes: string[] = [];
  private size = 0;

  get full(): boolean {
    return this.size >= CAPACITY || this.lanes.length >= MAX_LANES;
  }

  get(id: string): string | undefined {
    const value = this.size === 0 ? 0 : this.values[this.slotOf(id)]!;
    return value === 0 ? undefined : this.lanes[value - 1];
  }

  /** When the id was set, as `performance.now()` to the next second. */
  timeOf(id: string): number | undefined {
    if (this.size === 0) return undefined;
    const slot = this.slotOf(id);
    return this.values[slot] === 0 ? undefined : this.seconds[slot]! * 1000;
  }

  /** Only while it is not full. */
  set(id: string, lane: string): void {
    const slot = this.slotOf(id);
    if (this.values[slot] === 0) this.size++;
    this.values[slot] = this.lanes.indexOf(lane) + 1 || this.lanes.push(lane);
    this.seconds[slot] = Math.ceil(performance.now() / 1000);
  }

  clear(): void {
    if (this.size > 0) this.values.fill(0);
    this.lanes = [];
    this.size = 0;
  }

  /** The slot that holds the id, or else the free one where it belongs, whose key is then already written. */
  private slotOf(id: string): number {
    const { keys, values } = this;
    let a = SEED_A;
    let b = SEED_B;
    for (let i = 0; i < id.length; i++) {
      a = Math.imul(a ^ id.charCodeAt(i), 0x9e3779b1);
      a ^= a >>> 15;
      b = Math.imul(b + a, 0x85ebca6b);
      b ^= b >>> 13;
    }
    let slot = b & (SLOTS - 1);
    while (values[slot] !== 0 && (keys[slot * 2] !== a || keys[slot * 2 + 1] !== b)) slot = (slot + 1) & (SLOTS - 1);
    keys[slot * 2] = a;
    keys[slot * 2 + 1] = b;
    return slot;
  }
}
