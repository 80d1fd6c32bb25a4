import { lastingContainers } from './pod.js';
import type { PodSpec } from './pod.js';
import { amountOf } from './quantity.js';
import type { Quantities, ResourceName } from './quantity.js';

export interface LimitRange {
  spec?: {
    limits?: {
      type?: string;
      min?: Quantities;
      max?: Quantities;
      default?: Quantities;
      maxLimitRequestRatio?: Quantities;
    }[];
  };
}

/** What a namespace's LimitRanges allow one more container of a pod, in millicores or bytes. */
export interface Allowance {
  min: number;
  max: number;
  /** The most that the limit may be, as a multiple of the request. */
  ratio: number;
  /** A container without a limit would be refused, or given one that may not suit its request. */
  needsLimit: boolean;
}

export function totalLimit(name: ResourceName, spec: PodSpec): number {
  return lastingContainers(spec).reduce((sum, { resources }) => sum + amountOf(name, resources?.limits?.[name]), 0);
}

export function allowanceOf(name: ResourceName, ranges: readonly LimitRange[], spec: PodSpec): Allowance {
  const allowance = { min: 0, max: Infinity, ratio: Infinity, needsLimit: false };
  for (const item of ranges.flatMap((range) => range.spec?.limits ?? [])) {
    const max = amountOf(name, item.max?.[name]) || Infinity;
    // A ratio is a quantity too, and may have a fraction.
    const ratio = amountOf('cpu', item.maxLimitRequestRatio?.[name]) / 1000 || Infinity;
    if (item.type === 'Container') {
      allowance.min = Math.max(allowance.min, amountOf(name, item.min?.[name]));
      allowance.max = Math.min(allowance.max, max);
      allowance.ratio = Math.min(allowance.ratio, ratio);
      allowance.needsLimit ||= max < Infinity || ratio < Infinity || item.default?.[name] !== undefined;
    } else if (item.type === 'Pod' && !spec.resources?.limits?.[name]) {
      allowance.max = Math.min(allowance.max, max - totalLimit(name, spec));
      // Two parts that each keep to a ratio keep to it together.
      allowance.ratio = Math.min(allowance.ratio, ratio);
    }
  }
  return allowance;
}
