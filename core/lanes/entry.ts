import type { LaneRequest } from './condition.js';
import { hash } from '../hash.js';
import type { LaneRule } from './lane-rule.js';

export interface LaneDecision {
  rule: LaneRule;
  by: 'claim' | 'match' | 'ratio';
}

/** Puts requests from outside in lanes. */
export class Entry {
  /** Each lane draws with a seed of its own, taken from its tag so that a user keeps a tag across groups. */
  private readonly draws: { rule: LaneRule; seed: number }[] = [];

  constructor(
    /** The enabled lanes that this entry assigns, highest priority first. */
    readonly rules: readonly LaneRule[],
    /** The lanes that a client may claim for itself, by tag. */
    private readonly trusted: ReadonlyMap<string, LaneRule>,
  ) {
    for (const rule of rules) {
      const { ratio, routes } = rule.lane.spec;
      if (!ratio && !routes?.some((route) => route.ratio)) continue;
      const earlier = this.draws.filter((draw) => draw.rule.tag === rule.tag).length;
      this.draws.push({ rule, seed: hash(rule.tag) + earlier });
    }
  }

  /** The request's lane, or undefined for base. `claimed` is the lane that the request says it is in. */
  decide(request: LaneRequest, claimed?: string, random: () => number = Math.random): LaneDecision | undefined {
    const trusted = claimed === undefined ? undefined : this.trusted.get(claimed);
    if (trusted) return { rule: trusted, by: 'claim' };

    for (const rule of this.rules) if (rule.matches(request)) return { rule, by: 'match' };

    // Each lane draws from what the lanes before it left, so shares are exact even when lanes stick by different keys.
    let left = 100;
    for (const { rule, seed } of this.draws) {
      const ratio = rule.ratioOn(request);
      if (!ratio) continue;
      const key = rule.stickyKey?.(request);
      const draw = key ? hash(key, seed) / 2 ** 32 : random();
      if (draw * left < ratio) return { rule, by: 'ratio' };
      left -= ratio;
    }
    return undefined;
  }
}
