import { Tally } from './tally.js';

/** One series of a proxy's request metrics. `lane` and `tag` say `base` for none; `tag` says `none` if nobody served. */
export interface Series {
  direction: string;
  namespace: string;
  service: string;
  lane: string;
  tag: string;
  tally: Tally;
}

/** What one proxy's `/metrics` said. */
export interface Reading {
  /** Counted since the process started, by their labels. */
  series: Map<string, Series>;
  /** The tops of the histogram's buckets, in order. */
  bounds: number[];
  contextLost: number;
  uptimeSeconds?: number;
  revision?: number;
  storeConnected?: boolean;
}

const SAMPLE = /^lanemesh_(\w+)(?:\{(.*)\})? (\S+)$/gm;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)"/g;
const BOUND = /,le="([^"]*)"$/;

function emptySeries(labelText: string): Series {
  const unescaped = (value: string) => value.replace(/\\(.)/g, (_, next: string) => (next === 'n' ? '\n' : next));
  const labels = new Map([...labelText.matchAll(LABEL)].map(([, name, value]) => [name!, unescaped(value!)]));
  const label = (name: string) => labels.get(name) ?? '';
  return {
    direction: label('direction'),
    namespace: label('namespace'),
    service: label('service'),
    lane: label('lane'),
    tag: label('tag'),
    tally: new Tally(),
  };
}

/** Reads the few metrics that figures are made from, as Lanemesh's own proxies write them, and skips the rest. */
export function parseReading(text: string): Reading {
  const reading: Reading = { series: new Map(), bounds: [], contextLost: 0 };
  const bounds = new Set<number>();
  const tallyOf = (labels: string) => {
    if (!reading.series.has(labels)) reading.series.set(labels, emptySeries(labels));
    return reading.series.get(labels)!.tally;
  };

  for (const [, name, labels = '', number] of text.matchAll(SAMPLE)) {
    const value = Number(number);
    if (!Number.isFinite(value)) continue;
    if (name === 'request_duration_seconds_bucket') {
      const bound = Number(BOUND.exec(labels)?.[1]?.replace('+Inf', 'Infinity'));
      if (Number.isNaN(bound)) continue;
      // Buckets come in order, and each includes those before it.
      const tally = tallyOf(labels.replace(BOUND, ''));
      if (value > tally.requests) tally.buckets.set(bound, value - tally.requests);
      tally.requests = value;
      bounds.add(bound);
    } else if (name === 'request_duration_seconds_sum') tallyOf(labels).seconds = value;
    else if (name === 'request_errors_total') tallyOf(labels).errors = value;
    else if (name === 'context_lost_total') reading.contextLost += value;
    else if (name === 'uptime_seconds') reading.uptimeSeconds = value;
    else if (name === 'config_revision') reading.revision = value;
    else if (name === 'store_connected') reading.storeConnected = value === 1;
  }
  reading.bounds = [...bounds].sort((a, b) => a - b);
  return reading;
}

/** What was counted between two readings at one address. If the process restarted, that is all of `later`. */
export function difference(later: Reading, earlier: Reading): Series[] {
  const shrank = ([key, { tally }]: [string, Series]) => (later.series.get(key)?.tally.requests ?? 0) < tally.requests;
  const restarted = (later.uptimeSeconds ?? 0) < (earlier.uptimeSeconds ?? 0) || [...earlier.series].some(shrank);
  return [...later.series]
    .map(([key, series]) => {
      const before = restarted ? undefined : earlier.series.get(key);
      return before ? { ...series, tally: new Tally().add(series.tally).add(before.tally, -1) } : series;
    })
    .filter(({ tally }) => tally.requests > 0);
}
