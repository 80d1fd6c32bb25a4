import { GATEWAY } from '../release/metrics/group-metrics.js';
import type { GroupSample } from '../release/metrics/group-metrics.js';
import { RequestStats, statsAt } from '../release/metrics/request-stats.js';
import type { Rates, Traffic } from './views.js';

/** Callers before those that they call, and otherwise as the group lists them. A cycle is cut where it starts. */
export function chainOrder(services: readonly string[], callers: ReadonlyMap<string, ReadonlySet<string>>): string[] {
  const order: string[] = [];
  const left = new Set(services);
  while (left.size > 0) {
    const waits = (service: string) =>
      [...(callers.get(service) ?? [])].some((one) => one !== service && left.has(one));
    const next = [...left].find((service) => !waits(service)) ?? [...left][0]!;
    order.push(next);
    left.delete(next);
  }
  return order;
}

/** Whether these requests came into the group from outside. `callers` are those inside it, by whom they call. */
export function entersGroup(sample: GroupSample, callers: ReadonlyMap<string, unknown>): boolean {
  if (!callers.has(sample.service)) return sample.inTotal;
  return sample.side === 'called' && [undefined, GATEWAY].includes(sample.caller?.service);
}

/** A call chain, from the samples of the last `spanMs`. */
export function trafficOf(
  services: readonly string[],
  samples: readonly GroupSample[],
  callers: ReadonlyMap<string, ReadonlySet<string>>,
  spanMs: number,
  bounds: readonly number[],
): Traffic {
  const sum = <Key>(chosen: readonly GroupSample[], keyOf: (sample: GroupSample) => Key): (Key & Rates)[] => {
    const statsByKey = new Map<string, RequestStats>();
    for (const sample of chosen) statsAt(statsByKey, JSON.stringify(keyOf(sample))).add(sample.stats);
    return [...statsByKey].map(([key, stats]) => ({
      ...(JSON.parse(key) as Key),
      qps: (stats.requests * 1000) / Math.max(spanMs, 1),
      errorShare: stats.errors / stats.requests,
      p95: stats.quantile(0.95, bounds),
    }));
  };
  const place = ({ lane, service, tag }: GroupSample) => ({ lane, service, tag });
  const entering = samples.filter((sample) => entersGroup(sample, callers));
  const inside = samples.filter(({ caller }) => caller && caller.service !== GATEWAY);
  return {
    order: chainOrder(services, callers),
    nodes: sum(
      samples.filter(({ inTotal }) => inTotal),
      place,
    ),
    edges: [
      ...sum(entering, place),
      ...sum(inside, (one) => ({ ...place(one), from: { ...one.caller!, tag: one.caller!.tag || 'base' } })),
    ],
    lanes: sum(entering, ({ lane }) => ({ lane })),
  };
}
