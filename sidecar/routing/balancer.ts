import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';

/** Picks one of two or more usable instances. They all carry one tag, so no balancer can leave the lane. */
export type Balancer = (candidates: readonly Endpoint[], flow: Flow) => Endpoint;

/** Draws one instance, each with a chance in proportion to its weight. */
export function weightedRandom(candidates: readonly Endpoint[]): Endpoint {
  let total = 0;
  for (const candidate of candidates) total += candidate.weight;
  let point = Math.random() * total;
  for (const candidate of candidates) if ((point -= candidate.weight) < 0) return candidate;
  return candidates[candidates.length - 1]!;
}

/** The less loaded of two draws. A tie keeps the first, so with no load the shares are exactly the weights. */
export const leastRequest: Balancer = (candidates) => {
  const first = weightedRandom(candidates);
  if (first.active === 0) return first;
  let second = weightedRandom(candidates);
  if (second === first) second = candidates[(candidates.indexOf(first) + 1) % candidates.length]!;
  return second.active / second.weight < first.active / first.weight ? second : first;
};
