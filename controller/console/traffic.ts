import { GATEWAY } from '../release/metrics/group-metrics.js';
import type { GroupSample } from '../release/metrics/group-metrics.js';
import { Tally, tallyAt } from '../release/metrics/tally.js';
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

/** The picture of a call chain, from the samples of the last `spanMs`. */
export function trafficOf(
  services: readonly string[],
  samples: readonly GroupSample[],
  callers: ReadonlyMap<string, ReadonlySet<string>>,
  spanMs: number,
  bounds: readonly number[],
): Traffic {
  const sum = <Key>(chosen: readonly GroupSample[], keyOf: (sample: GroupSample) => Key): (Key & Rates)[] => {
    const tallies = new Map<string, Tally>();
    for (const sample of chosen) tallyAt(tallies, JSON.stringify(keyOf(sample))).add(sample.tally);
    return [...tallies].map(([key, tally]) => ({
      ...(JSON.parse(key) as Key),
      qps: (tally.requests * 1000) / Math.max(spanMs, 1),
      errorShare: tally.errors / tally.requests,
      p95: tally.quantile(0.95, bounds),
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
