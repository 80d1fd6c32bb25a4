import { BASE } from '../../core/lanes/tag.js';
import type { Flow, Observer } from '../routing/flow.js';
import type { Cell, Histogram, Metrics } from './metrics.js';
import { isError } from '../routing/verdict.js';

const LABELS = ['direction', 'namespace', 'service', 'lane', 'tag'];
/** In seconds. The Java extension has the same, in CallCounts.java. */
export const DURATION_BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];
const CODES = ['none', '1xx', '2xx', '3xx', '4xx', '5xx'];
const MAX_CACHED = 8192;

interface Cells {
  direction: string;
  namespace: string;
  tag: string;
  labels: string[];
  requests: (Cell | undefined)[];
  errors: Cell;
  fallbacks: Cell | undefined;
  duration: Histogram;
}

/** The metrics of requests. The Java extension's calls are counted in them too. */
export function requestFamilies(metrics: Metrics) {
  const requests = metrics.counter('lanemesh_requests_total', 'Requests, by class of status.', [...LABELS, 'code']);
  const errors = metrics.counter('lanemesh_request_errors_total', 'Requests that the serving side failed.', LABELS);
  const fallbacks = metrics.counter('lanemesh_fallbacks_total', 'Requests in a lane that base served.', LABELS);
  const retries = metrics.counter('lanemesh_retries_total', 'Attempts after the first.', LABELS);
  const duration = metrics.histogram(
    'lanemesh_request_duration_seconds',
    "From a request's head to the end of its response.",
    LABELS,
    DURATION_BOUNDS,
  );
  return { requests, errors, fallbacks, retries, duration };
}

/** Counts and times every request. No label comes from a client: a lane that is not in `knownLanes` is `unknown`. */
export function requestMetrics(metrics: Metrics, knownLanes: () => ReadonlySet<string>): Observer {
  const { requests, errors, fallbacks, retries, duration } = requestFamilies(metrics);

  // By service, then lane, so that a request builds no key.
  const cache = new Map<string, Map<string, Cells[]>>();
  let cached = 0;

  const cellsFor = (flow: Flow): Cells => {
    const { direction, namespace, service } = flow;
    let lane = BASE;
    if (flow.lane !== '') lane = knownLanes().has(flow.lane) ? flow.lane : 'unknown';
    const tag = flow.servingTag;
    const known = cache.get(service)?.get(lane);
    if (known) {
      for (const cells of known) {
        if (cells.tag === tag && cells.direction === direction && cells.namespace === namespace) return cells;
      }
    }
    if (++cached > MAX_CACHED) {
      cache.clear();
      cached = 0;
    }
    const labels = [direction, namespace, service, lane, tag];
    const cells = {
      direction,
      namespace,
      tag,
      labels,
      requests: [],
      errors: errors.with(...labels),
      fallbacks: undefined,
      duration: duration.with(...labels),
    };
    const byLane = cache.get(service) ?? new Map<string, Cells[]>();
    cache.set(service, byLane.set(lane, [...(byLane.get(lane) ?? []), cells]));
    return cells;
  };

  const record = (flow: Flow) => {
    const { exchange } = flow;
    const cells = cellsFor(flow);
    const status = exchange.sent?.status ?? 0;
    const code = Math.min(Math.floor(status / 100), 5);
    cells.requests[code] ??= requests.with(...cells.labels, CODES[code]!);
    cells.requests[code].value++;
    cells.duration.observe((performance.now() - flow.startedAt) / 1000);
    if (isError(exchange)) cells.errors.value++;
    if (flow.fellBack) {
      cells.fallbacks ??= fallbacks.with(...cells.labels);
      cells.fallbacks.value++;
    }
    if (flow.attempts > 1) retries.with(...cells.labels).value += flow.attempts - 1;
  };

  return (flow) => flow.exchange.onDone(() => record(flow));
}
