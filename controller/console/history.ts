import type { RequestStats } from '../release/metrics/request-stats.js';
import { statsAt } from '../release/metrics/request-stats.js';
import type { Chart } from './views.js';

const CHART_POINTS = 150;

/** Request statistics by a chart's key, then by lane. */
export type ChartStats = Map<string, Map<string, RequestStats>>;

interface Point {
  at: number;
  spanMs: number;
  charts: ChartStats;
}

export function addStats(charts: ChartStats, key: string, lane: string, stats: RequestStats): void {
  if (!charts.has(key)) charts.set(key, new Map());
  statsAt(charts.get(key)!, lane).add(stats);
}

const sizeOf = ({ charts }: Point) => [...charts.values()].reduce((sum, lanes) => sum + lanes.size, 1);

/** Points of one resolution. The oldest go when they are too old, or when all of them hold too many series. */
class Tier {
  readonly points: Point[] = [];
  private size = 0;

  constructor(
    private readonly stepMs: number,
    readonly keepMs: number,
    private readonly maxSeries: number,
  ) {}

  add(at: number, spanMs: number, charts: ChartStats): void {
    let point = this.points.at(-1);
    if (point && Math.floor(point.at / this.stepMs) === Math.floor(at / this.stepMs)) {
      this.size -= sizeOf(point);
    } else {
      point = { at, spanMs: 0, charts: new Map() };
      this.points.push(point);
    }
    point.at = at;
    point.spanMs += spanMs;
    for (const [key, lanes] of charts) for (const [lane, stats] of lanes) addStats(point.charts, key, lane, stats);
    this.size += sizeOf(point);
    while (this.points.length > 1 && (this.size > this.maxSeries || this.points[0]!.at < at - this.keepMs)) {
      this.size -= sizeOf(this.points.shift()!);
    }
  }
}

/** What the charts show. It lives in memory: Prometheus is for keeping metrics. */
export class History {
  private readonly tiers: Tier[];

  constructor(maxSeries = 30_000) {
    this.tiers = [
      new Tier(1000, 15 * 60_000, maxSeries),
      new Tier(60_000, 3 * 3_600_000, maxSeries),
      new Tier(600_000, 24 * 3_600_000, maxSeries),
    ];
  }

  add(at: number, spanMs: number, charts: ChartStats): void {
    for (const tier of this.tiers) tier.add(at, spanMs, charts);
  }

  chart(key: string, rangeMs: number, to: number, bounds: readonly number[]): Chart {
    const from = to - rangeMs;
    const { points } = this.tiers.find(({ keepMs }) => keepMs >= rangeMs) ?? this.tiers.at(-1)!;
    // Slots are fixed in time, so that a line keeps its shape as the chart moves.
    const slots = new Map<number, Point>();
    for (const { at, spanMs, charts } of points.filter((point) => point.at > from)) {
      const index = Math.floor(at / (rangeMs / CHART_POINTS));
      const slot = slots.get(index) ?? { at, spanMs: 0, charts: new Map<string, Map<string, RequestStats>>() };
      slots.set(index, Object.assign(slot, { at, spanMs: slot.spanMs + spanMs }));
      for (const [lane, stats] of charts.get(key) ?? []) addStats(slot.charts, key, lane, stats);
    }

    const shown = [...slots.values()];
    const names = new Set(shown.flatMap(({ charts }) => [...(charts.get(key)?.keys() ?? [])]));
    const lanes = [...names].sort().map((lane) => {
      const column = (value: (stats: RequestStats | undefined, seconds: number) => number | undefined) =>
        shown.map(({ charts, spanMs }) => {
          const found = value(charts.get(key)?.get(lane), spanMs / 1000);
          return found === undefined ? null : Number(found.toPrecision(4));
        });
      return {
        lane,
        qps: column((stats, seconds) => (stats?.requests ?? 0) / seconds),
        errorQps: column((stats, seconds) => (stats?.errors ?? 0) / seconds),
        p50: column((stats) => stats?.quantile(0.5, bounds)),
        p95: column((stats) => stats?.quantile(0.95, bounds)),
        p99: column((stats) => stats?.quantile(0.99, bounds)),
      };
    });
    return { from, to, times: shown.map(({ at }) => at), lanes };
  }
}
