import type { LaneRequest } from '../../../core/lanes/condition.js';
import type { Entry, LaneDecision } from '../../../core/lanes/entry.js';

export interface Chance {
  /** Undefined for base. */
  decision: LaneDecision | undefined;
  /** From 0 to 1. */
  share: number;
}

const HIGHEST_DRAW = 1 - 2 ** -53;

/**
 * Every decision that an entry may reach for a request, and how often. It is found by handing the entry chosen draws in
 * place of random ones, so nothing here repeats the entry's rules.
 */
export function chancesOf(entry: Entry, request: LaneRequest, claimed: string | undefined): Chance[] {
  /** Decides with draw number `turn` set to `draw`, and all others as high as can be. */
  const decide = (turn: number, draw: number) => {
    let drawn = 0;
    const decision = entry.decide(request, claimed, () => (drawn++ === turn ? draw : HIGHEST_DRAW));
    return { decision, drawn };
  };

  const last = decide(-1, 0);
  const chances: Chance[] = [];
  let left = 1;
  for (let turn = 0; turn < last.drawn; turn++) {
    const { decision } = decide(turn, 0);
    if (decision?.rule === last.decision?.rule) break;
    let low = 0;
    let high = 1;
    while (high - low > 1e-9) {
      const middle = (low + high) / 2;
      if (decide(turn, middle).decision?.rule === decision?.rule) low = middle;
      else high = middle;
    }
    chances.push({ decision, share: left * low });
    left *= 1 - low;
  }
  return [...chances, { decision: last.decision, share: left }];
}
