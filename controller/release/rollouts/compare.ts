import type { Rollout } from '../../../core/lanes/resources.js';
import type { Counts, Regression } from '../../../core/lanes/rollout-state.js';
import { errorRate, meanLatency } from './intervals.js';

/** A lane may always be this much slower: between fast services, a few milliseconds are noise. */
const LATENCY_ALLOWANCE_SECONDS = 0.01;

export interface Comparison {
  /** `worse` is sure; `suspect` is what the metrics say so far; `unsure` looks fine but needs more requests. */
  verdict: 'fine' | 'unsure' | 'suspect' | 'worse';
  measured: Regression;
}

/**
 * Compares a lane with base at one service, on errors and on latency. `risk` is the chance that any one of the four
 * intervals ever misses the truth. Given enough requests, each comparison ends as `fine` or as `worse`.
 */
export function compare(service: string, lane: Counts, base: Counts, rollout: Rollout, risk: number): Comparison[] {
  const sizes = { service, laneRequests: lane.requests, baseRequests: base.requests };
  const comparable = lane.requests > 0 && base.requests > 0;

  const tolerance = rollout.errorTolerance / 100;
  const laneErrors = errorRate(lane, risk);
  const baseErrors = errorRate(base, risk);
  const moreErrors = comparable && laneErrors.estimate - baseErrors.estimate > tolerance / 2;
  let errors: Comparison['verdict'] = moreErrors ? 'suspect' : 'unsure';
  if (moreErrors && laneErrors.low > baseErrors.high) errors = 'worse';
  else if (laneErrors.high - baseErrors.low < tolerance) errors = 'fine';

  const laneTime = meanLatency(lane, risk);
  const baseTime = meanLatency(base, risk);
  const allowed = Math.max((baseTime.estimate * rollout.latencyTolerance) / 100, LATENCY_ALLOWANCE_SECONDS);
  const slower = comparable && laneTime.estimate > baseTime.estimate + allowed;
  const bounded = Number.isFinite(laneTime.high + baseTime.high);
  let latency: Comparison['verdict'] = bounded ? 'fine' : 'unsure';
  if (slower) latency = laneTime.low > baseTime.high ? 'worse' : 'suspect';

  return [
    {
      verdict: errors,
      measured: { ...sizes, measure: 'errors', lane: laneErrors.estimate, base: baseErrors.estimate },
    },
    { verdict: latency, measured: { ...sizes, measure: 'latency', lane: laneTime.estimate, base: baseTime.estimate } },
  ];
}

/** Such as `c: 41% errors in 120 requests, against 0% in 2,300 on base`. */
export function describeRegression({ service, measure, lane, base, laneRequests, baseRequests }: Regression): string {
  const rounded = (value: number) => Number(value.toPrecision(3)).toLocaleString('en');
  const shown = (value: number) => (measure === 'errors' ? `${rounded(value * 100)}%` : `${rounded(value * 1000)} ms`);
  const what = measure === 'errors' ? 'errors' : 'mean latency';
  const ours = laneRequests.toLocaleString('en');
  const theirs = baseRequests.toLocaleString('en');
  return `service ${service} had ${shown(lane)} ${what} in ${ours} requests, against ${shown(base)} in ${theirs} on base`;
}
