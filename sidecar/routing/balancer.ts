import { hash } from '../../core/hash.js';
import type { Endpoint } from './endpoint.js';
import type { Flow } from './flow.js';

/** Picks one of two or more usable instances. They all carry one tag, so no balancer can leave the lane. */
export type Balancer = (candidates: readonly Endpoint[], flow: Flow) => Endpoint;

/** Draws one instance, each with a chance in proportion to its weight. */
export function weightedRandom(candidates: readonly Endpoint[]): Endpoint {
  let total = 0;
  for (const candidate of candidates) total += candidate.weight;
  let point = Math.random() * total;
  for (const candidate of candidates) {
    point -= candidate.weight;
    if (point < 0) return candidate;
  }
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

/** Takes turns, in proportion to weight. The turns are kept on the instances, so each lane has its own. */
export function roundRobin(candidates: readonly Endpoint[]): Endpoint {
  let best = candidates[0]!;
  let total = 0;
  for (const candidate of candidates) {
    const { weight } = candidate;
    total += weight;
    candidate.credit += weight;
    if (candidate.credit > best.credit) best = candidate;
  }
  best.credit -= total;
  return best;
}

/** The least loaded of all. Equals take turns. */
export function leastConnections(candidates: readonly Endpoint[]): Endpoint {
  const loads = candidates.map(({ active, weight }) => active / weight);
  const least = Math.min(...loads);
  return roundRobin(candidates.filter((_, i) => loads[i] === least));
}

function scatter(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

const addressHashes = new WeakMap<Endpoint, number>();

/** Rendezvous hashing: every process gives a key the same instance, and only the keys of one that leaves move. */
export function byHash(candidates: readonly Endpoint[], key: string): Endpoint {
  const keyHash = hash(key);
  let best = candidates[0]!;
  let bestScore = -Infinity;
  for (const candidate of candidates) {
    let addressHash = addressHashes.get(candidate);
    if (addressHash === undefined) {
      addressHash = hash(candidate.address);
      addressHashes.set(candidate, addressHash);
    }
    const draw = (scatter(keyHash ^ addressHash) + 0.5) / 2 ** 32;
    const score = Math.log(draw) / candidate.spec.weight;
    if (score > bestScore) {
      best = candidate;
      bestScore = score;
    }
  }
  return best;
}
