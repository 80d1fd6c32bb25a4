import { resourceKey } from '../../core/lanes/resource-key.js';
import type { LaneGroup } from '../../core/lanes/resources.js';
import { GATEWAY, samplesIn } from '../release/metrics/group-metrics.js';
import type { GroupSample } from '../release/metrics/group-metrics.js';
import type { StoreMirror } from '../release/store-mirror.js';
import type { Round } from '../release/metrics/scraper.js';
import { addStats, History } from './history.js';
import type { ChartStats } from './history.js';
import { entersGroup, trafficOf } from './traffic.js';
import type { Chart, Traffic } from './views.js';

/** The call chain shows this many rounds: enough to be steady, and few enough to be live. */
const LIVE_ROUNDS = 5;

interface Recent {
  rounds: { spanMs: number; samples: GroupSample[] }[];
  /** Who in the group has called each service. It outlasts the traffic, so that the drawing keeps its order. */
  callers: Map<string, Set<string>>;
}

const chartKey = (group: LaneGroup, service = '') => `${resourceKey(group)} ${service}`;

/** Keeps of each round what the console draws. */
export class Recorder {
  private readonly history = new History();
  private recent = new Map<string, Recent>();
  private bounds: readonly number[] = [];

  constructor(private readonly mirror: StoreMirror) {}

  onRound(round: Round): void {
    const { at, spanMs, proxies } = round;
    if (spanMs === 0) return;
    this.bounds = proxies.find(({ scrape }) => scrape?.bounds.length)?.scrape?.bounds ?? this.bounds;
    const charts: ChartStats = new Map();
    const earlier = this.recent;
    this.recent = new Map();
    for (const group of this.mirror.groups) {
      const { services } = group.spec;
      const samples = samplesIn(group, this.mirror, round);
      const before = earlier.get(resourceKey(group));
      const callers = new Map<string, Set<string>>();
      const called = (service: string, caller: string) => {
        if (caller === service || !services.includes(service) || !services.includes(caller)) return;
        callers.set(service, (callers.get(service) ?? new Set<string>()).add(caller));
      };
      for (const [service, known] of before?.callers ?? []) for (const caller of known) called(service, caller);
      for (const { service, caller } of samples) called(service, caller?.service ?? GATEWAY);

      for (const sample of samples) {
        if (sample.inTotal) addStats(charts, chartKey(group, sample.service), sample.lane, sample.stats);
        if (entersGroup(sample, callers)) addStats(charts, chartKey(group), sample.lane, sample.stats);
      }
      const rounds = [...(before?.rounds ?? []), { spanMs, samples }].slice(-LIVE_ROUNDS);
      this.recent.set(resourceKey(group), { rounds, callers });
    }
    this.history.add(at, spanMs, charts);
  }

  traffic(group: LaneGroup): Traffic {
    const { rounds = [], callers = new Map<string, Set<string>>() } = this.recent.get(resourceKey(group)) ?? {};
    const spanMs = rounds.reduce((sum, round) => sum + round.spanMs, 0);
    const samples = rounds.flatMap((round) => round.samples);
    return trafficOf(group.spec.services, samples, callers, spanMs, this.bounds);
  }

  /** Without a service, the requests that entered the group. */
  chart(group: LaneGroup, service: string | undefined, rangeMs: number): Chart {
    return this.history.chart(chartKey(group, service), rangeMs, Date.now(), this.bounds);
  }
}
