// A request that entered a lane finishes in it, although each proxy hears of a change at a moment of its own. So a lane
// comes on from the inside out and goes off from the outside in, by the same schedule in every proxy:
//
//   coming on:  entries withhold it --spread--> inner hops serve it --spread--> entries use it
//   going off:  entries withhold it --drain---> inner hops stop     --spread--> entries may name it again
//
// The first and the last wait are for entries that name a tag outright, which they do for a lane that is off too.
import type { Reach } from './lane-table.js';

export interface LaneDelays {
  /** How far apart two proxies may hear of one change. */
  spreadMs: number;
  /** How long inner hops serve a lane that has gone off. */
  drainMs: number;
}

export const NO_DELAYS: LaneDelays = { spreadMs: 0, drainMs: 0 };

/** One way in which a lane is, for a time and at some services, not what the resources say. */
export interface Hold {
  /** `closed`: entries put no request in it. `unserved`: inner hops do not serve it yet. `draining`: they still do. */
  kind: 'closed' | 'unserved' | 'draining';
  reach: Reach;
  /** Service keys. */
  services: ReadonlySet<string>;
  until: number;
}

/** Whether the service with this key has an instance with the tag. */
export type HasTagged = (key: string, tag: string) => boolean;

type Reaches = ReadonlyMap<string, Reach>;

const MAX_HOLDS = 20_000;

function servicesOnlyIn(reach: Reach | undefined, other: Reach | undefined): Set<string> {
  return new Set([...(reach?.services ?? [])].filter((key) => !other?.services.has(key)));
}

/** The holds that a proxy is observing. Times are in milliseconds, on any one clock. */
export class LaneChanges {
  holds: readonly Hold[] = [];

  constructor(
    readonly delays: LaneDelays,
    private readonly hasTagged: HasTagged,
  ) {}

  /** Takes in a change that the proxy has heard of at `now`. */
  hear(before: Reaches, after: Reaches, now: number): void {
    const { spreadMs, drainMs } = this.delays;
    const holds = this.holds.filter(({ until }) => until > now);
    const hold = (kind: Hold['kind'], reach: Reach, services: ReadonlySet<string>, until: number) => {
      if (services.size > 0 && until > now) holds.push({ kind, reach, services, until });
    };

    for (const was of before.values()) {
      const left = servicesOnlyIn(was, after.get(was.id));
      hold('draining', was, left, now + drainMs);
      hold('closed', was, left, now + drainMs + spreadMs);
    }

    const draining = holds.filter(({ kind }) => kind === 'draining');
    for (const reach of after.values()) {
      const was = before.get(reach.id);
      const joined = servicesOnlyIn(reach, was);
      const pauses = was !== undefined && this.couldMix(reach.tag, [...joined, ...servicesOnlyIn(was, reach)]);
      let servedAt = now + (pauses ? Math.max(drainMs, spreadMs) : spreadMs);

      const unserved = new Set(joined);
      for (const old of draining) {
        if (old.reach.tag !== reach.tag || ![...joined].some((key) => old.services.has(key))) continue;
        // The same lane is back, and a proxy that missed its going off is still putting requests in it.
        if (old.reach.id === reach.id) for (const key of old.services) unserved.delete(key);
        // The tag has moved here from another group, whose requests finish first.
        else servedAt = Math.max(servedAt, old.until);
      }
      hold('unserved', reach, unserved, servedAt);
      hold('closed', reach, pauses ? reach.services : joined, servedAt + spreadMs);
    }
    this.holds = holds.slice(-MAX_HOLDS);
  }

  expire(now: number): void {
    this.holds = this.holds.filter(({ until }) => until > now);
  }

  /** Infinity when there is no hold. */
  get nextExpiry(): number {
    return this.holds.reduce((first, { until }) => Math.min(first, until), Infinity);
  }

  /**
   * When two services with new versions join or leave a lane that stays on, a request could meet one before the change
   * and the other after it. Only a pause of the whole lane prevents that.
   */
  private couldMix(tag: string, changed: string[]): boolean {
    return changed.length > 1 && changed.filter((key) => this.hasTagged(key, tag)).length > 1;
  }
}
