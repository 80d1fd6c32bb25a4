import type { Tally } from '../release/metrics/tally.js';
import { tallyAt } from '../release/metrics/tally.js';
import type { Chart } from './views.js';

const CHART_POINTS = 150;

/** Tallies by a chart's key, then by lane. */
export type Figures = Map<string, Map<string, Tally>>;

interface Point {
  at: number;
  spanMs: number;
  figures: Figures;
}

export function addFigure(figures: Figures, key: string, lane: string, tally: Tally): void {
  if (!figures.has(key)) figures.set(key, new Map());
  tallyAt(figures.get(key)!, lane).add(tally);
}

const sizeOf = ({ figures }: Point) => [...figures.values()].reduce((sum, lanes) => sum + lanes.size, 1);

/** Points of one resolution. The oldest go when they are too old, or when all of them hold too many tallies. */
class Tier {
  readonly points: Point[] = [];
  private size = 0;

  constructor(
    private readonly stepMs: number,
    readonly keepMs: number,
    private readonly maxTallies: number,
  ) {}

  add(at: number, spanMs: number, figures: Figures): void {
    let point = this.points.at(-1);
    if (point && Math.floor(point.at / this.stepMs) === Math.floor(at / this.stepMs)) this.size -= sizeOf(point);
    else this.points.push((point = { at, spanMs: 0, figures: new Map() }));
    point.at = at;
    point.spanMs += spanMs;
    for (const [key, lanes] of figures) for (const [lane, tally] of lanes) addFigure(point.figures, key, lane, tally);
    this.size += sizeOf(point);
    while (this.points.length > 1 && (this.size > this.maxTallies || this.points[0]!.at < at - this.keepMs)) {
      this.size -= sizeOf(this.points.shift()!);
    }
  }
}

/** What the charts show. It lives in memory: Prometheus is for keeping figures. */
export class History {
  private readonly tiers: Tier[];

  constructor(maxTallies = 30_000) {
    this.tiers = [
      new Tier(1000, 15 * 60_000, maxTallies),
      new Tier(60_000, 3 * 3_600_000, maxTallies),
      new Tier(600_000, 24 * 3_600_000, maxTallies),
    ];
  }

  add(at: number, spanMs: number, figures: Figures): void {
    for (const tier of this.tiers) tier.add(at, spanMs, figures);
  }

  chart(key: string, rangeMs: number, to: number, bounds: readonly number[]): Chart {
    const from = to - rangeMs;
    const { points } = this.tiers.find(({ keepMs }) => keepMs >= rangeMs) ?? this.tiers.at(-1)!;
    // Slots are fixed in time, so that a line keeps its shape as the chart moves.
    const slots = new Map<number, Point>();
    for (const { at, spanMs, figures } of points.filter((point) => point.at > from)) {
      const index = Math.floor(at / (rangeMs / CHART_POINTS));
      const slot = slots.get(index) ?? { at, spanMs: 0, figures: new Map<string, Map<string, Tally>>() };
      slots.set(index, Object.assign(slot, { at, spanMs: slot.spanMs + spanMs }));
      for (const [lane, tally] of figures.get(key) ?? []) addFigure(slot.figures, key, lane, tally);
    }

    const shown = [...slots.values()];
    const names = new Set(shown.flatMap(({ figures }) => [...(figures.get(key)?.keys() ?? [])]));
    const lanes = [...names].sort().map((lane) => {
      const column = (value: (tally: Tally | undefined, seconds: number) => number | undefined) =>
        shown.map(({ figures, spanMs }) => {
          const found = value(figures.get(key)?.get(lane), spanMs / 1000);
          return found === undefined ? null : Number(found.toPrecision(4));
        });
      return {
        lane,
        qps: column((tally, seconds) => (tally?.requests ?? 0) / seconds),
        errorQps: column((tally, seconds) => (tally?.errors ?? 0) / seconds),
        p50: column((tally) => tally?.quantile(0.5, bounds)),
        p95: column((tally) => tally?.quantile(0.95, bounds)),
        p99: column((tally) => tally?.quantile(0.99, bounds)),
      };
    });
    return { from, to, times: shown.map(({ at }) => at), lanes };
  }
}
