import { RequestStats } from './request-stats.js';

/** One series of a proxy's request metrics. `lane` and `tag` say `base` for none; `tag` says `none` if nobody served. */
export interface Series {
  direction: string;
  namespace: string;
  service: string;
  lane: string;
  tag: string;
  stats: RequestStats;
}

/** What one proxy's `/metrics` said. */
export interface Scrape {
  /** Counted since the process started, by their labels. */
  series: Map<string, Series>;
  /** The tops of the histogram's buckets, in order. */
  bounds: number[];
  contextLost: number;
  /** Requests with no lane that a tagged instance served, for callers with no sidecar. */
  directCalls?: number;
  /** Calls that named the lane of a request which ended long ago. */
  staleLaneCalls?: number;
  /** Whether each hook of the Java extension took. */
  javaHooks?: Map<string, boolean>;
  uptimeSeconds?: number;
  revision?: number;
  /** `NAMESPACE/GROUP` of each group with a lane that is coming on or going off. */
  changingGroups?: Set<string>;
  storeConnected?: boolean;
}

const SAMPLE = /^lanemesh_(\w+)(?:\{(.*)\})? (\S+)$/gm;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)"/g;
const BOUND = /,le="([^"]*)"$/;

function labelsIn(labelText: string): (name: string) => string {
  const unescaped = (value: string) => value.replace(/\\(.)/g, (_, next: string) => (next === 'n' ? '\n' : next));
  const labels = new Map([...labelText.matchAll(LABEL)].map(([, name, value]) => [name!, unescaped(value!)]));
  return (name) => labels.get(name) ?? '';
}

function groupIn(labelText: string): string {
  const label = labelsIn(labelText);
  return `${label('namespace')}/${label('group')}`;
}

function emptySeries(labelText: string): Series {
  const label = labelsIn(labelText);
  return {
    direction: label('direction'),
    namespace: label('namespace'),
    service: label('service'),
    lane: label('lane'),
    tag: label('tag'),
    stats: new RequestStats(),
  };
}

/** Reads the few metrics that the console and the guard use, as Lanemesh's own proxies write them, and skips the rest. */
export function parseScrape(text: string): Scrape {
  const changingGroups = new Set<string>();
  const scrape: Scrape = { changingGroups, series: new Map(), bounds: [], contextLost: 0 };
  const bounds = new Set<number>();
  const statsOf = (labels: string) => {
    if (!scrape.series.has(labels)) scrape.series.set(labels, emptySeries(labels));
    return scrape.series.get(labels)!.stats;
  };

  for (const [, name, labels = '', number] of text.matchAll(SAMPLE)) {
    const value = Number(number);
    if (!Number.isFinite(value)) continue;
    if (name === 'request_duration_seconds_bucket') {
      const bound = Number(BOUND.exec(labels)?.[1]?.replace('+Inf', 'Infinity'));
      if (Number.isNaN(bound)) continue;
      // Buckets come in order, and each includes those before it.
      const stats = statsOf(labels.replace(BOUND, ''));
      if (value > stats.requests) stats.buckets.set(bound, value - stats.requests);
      stats.requests = value;
      bounds.add(bound);
    } else if (name === 'request_duration_seconds_sum') statsOf(labels).seconds = value;
    else if (name === 'request_errors_total') statsOf(labels).errors = value;
    else if (name === 'stale_lane_calls_total') scrape.staleLaneCalls = value;
    else if (name === 'context_lost_total') scrape.contextLost += value;
    else if (name === 'direct_calls_total' && labels.includes('action="served"')) {
      scrape.directCalls = (scrape.directCalls ?? 0) + value;
    } else if (name === 'java_hooks') {
      scrape.javaHooks ??= new Map();
      scrape.javaHooks.set(/hook="([^"]*)"/.exec(labels)?.[1] ?? '', value === 1);
    } else if (name === 'uptime_seconds') scrape.uptimeSeconds = value;
    else if (name === 'lanes_changing' && value > 0) changingGroups.add(groupIn(labels));
    else if (name === 'config_revision') scrape.revision = value;
    else if (name === 'store_connected') scrape.storeConnected = value === 1;
  }
  scrape.bounds = [...bounds].sort((a, b) => a - b);
  return scrape;
}

/** What was counted between two readings at one address. If the process restarted, that is all of `later`. */
export function difference(later: Scrape, earlier: Scrape): Series[] {
  const shrank = ([key, { stats }]: [string, Series]) => (later.series.get(key)?.stats.requests ?? 0) < stats.requests;
  const restarted = (later.uptimeSeconds ?? 0) < (earlier.uptimeSeconds ?? 0) || [...earlier.series].some(shrank);
  return [...later.series]
    .map(([key, series]) => {
      const before = restarted ? undefined : earlier.series.get(key);
      return before ? { ...series, stats: new RequestStats().add(series.stats).add(before.stats, -1) } : series;
    })
    .filter(({ stats }) => stats.requests > 0);
}
