import { hash } from '../../kit/index.js';

export interface Candidate {
  /** The same across reloads and processes. */
  id: string;
  priority: number;
  weight: number;
}

/** Chooses among the candidates of the highest priority. */
export class Balancer<One extends Candidate> {
  private readonly credit = new Map<One, number>();

  /** With a key, the choice is the same each time. `open` is not empty. */
  choose(open: One[], key: string | undefined): One {
    const priority = Math.max(...open.map((one) => one.priority));
    const tier = open.filter((one) => one.priority === priority);
    if (key !== undefined) return best(tier, (one) => rendezvous(one, key));

    // Smooth weighted round robin: weights 2 and 1 give a, b, a and not a, a, b.
    const { credit } = this;
    for (const one of tier) credit.set(one, (credit.get(one) ?? 0) + one.weight);
    const chosen = best(tier, (one) => credit.get(one)!);
    credit.set(chosen, credit.get(chosen)! - tier.reduce((sum, one) => sum + one.weight, 0));
    return chosen;
  }
}

function best<One>(all: One[], score: (one: One) => number): One {
  const scores = all.map(score);
  return all[scores.indexOf(Math.max(...scores))]!;
}

/** Weighted rendezvous hashing: when a candidate goes, only its own keys move. */
function rendezvous({ id, weight }: Candidate, key: string): number {
  return -weight / Math.log((hash(key, hash(id)) + 0.5) / 2 ** 32);
}
