// Confidence sequences: intervals that hold at every moment at once, so that looking after each round of metrics and
// stopping at the first clear answer does not raise the chance of a wrong one, as it would with an ordinary test.
import type { Counts } from '../../../core/lanes/rollout-state.js';

export interface Interval {
  low: number;
  estimate: number;
  high: number;
}

/** Too few durations say nothing of their spread. */
const FEWEST_DURATIONS = 30;

/** By Stirling's series, which is good to eight places from 8 up. */
function logGamma(x: number): number {
  if (x < 8) return logGamma(x + 1) - Math.log(x);
  return (x - 0.5) * Math.log(x) - x + Math.log(2 * Math.PI) / 2 + 1 / (12 * x) - 1 / (360 * x ** 3);
}

/**
 * The error rate. A rate is ruled out once the counts are `1 / risk` times likelier under a Beta(1/2, 1/2) mixture of
 * all rates than under it. For the true rate that ratio is a martingale, so by Ville's inequality the chance that it is
 * ever ruled out is at most `risk`.
 */
export function errorRate({ requests, errors }: Counts, risk: number): Interval {
  if (requests === 0) return { low: 0, estimate: 0, high: 1 };
  const failed = Math.min(errors, requests);
  const served = requests - failed;
  const mixture = logGamma(failed + 0.5) + logGamma(served + 0.5) - logGamma(requests + 1) - Math.log(Math.PI);
  const isPlausible = (rate: number) => failed * Math.log(rate) + served * Math.log1p(-rate) > mixture + Math.log(risk);
  const estimate = failed / requests;
  const edge = (outside: number) => {
    let inside = estimate;
    for (let i = 0; i < 30 && inside !== outside; i++) {
      const middle = (inside + outside) / 2;
      if (isPlausible(middle)) inside = middle;
      else outside = middle;
    }
    return outside;
  };
  return { low: edge(0), estimate, high: edge(1) };
}

/**
 * The mean latency, by the same argument with a normal mixture. It is exact only in the limit, and errs on the wide
 * side because the variance is taken from the tops of the histogram's buckets.
 */
export function meanLatency({ requests, seconds, squares }: Counts, risk: number): Interval {
  const estimate = requests === 0 ? 0 : seconds / requests;
  if (requests < FEWEST_DURATIONS) return { low: 0, estimate, high: Infinity };
  const variance = Math.max(squares / requests - estimate ** 2, 0);
  const radius = Math.sqrt(variance * (requests + 1) * Math.log((requests + 1) / risk ** 2)) / requests;
  return { low: Math.max(estimate - radius, 0), estimate, high: estimate + radius };
}
