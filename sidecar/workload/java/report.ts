import { Failure } from '../../proxy/failure.js';
import { DURATION_BOUNDS } from '../../telemetry/request-metrics.js';

/** Calls with the same labels that a JVM made or served since its last report. Base is the empty string. */
export interface ReportedCalls {
  direction: 'inbound' | 'outbound';
  /** `NAMESPACE/NAME` of the service that was called, or empty. */
  service: string;
  lane: string;
  /** Of the instance that was called, or `none` when there was no instance. */
  tag: string;
  code: '2xx' | '4xx' | '5xx';
  /** How long they took together. */
  seconds: number;
  /** How many fell in each bucket of the request histogram. */
  buckets: number[];
}

/** What the Java extension sends about once a second. */
export interface Report {
  /** Tells apart the JVMs of one pod. */
  id: string;
  /** Of the lanes that it has. */
  revision: string;
  /** True for a hook that took, and false for one that the application needs but lacks. */
  hooks: Record<string, boolean>;
  calls: ReportedCalls[];
}

const MAX_HOOKS = 32;
const HOOK_NAME = /^[a-z][a-z\d-]{0,39}$/;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isAmount = (value: unknown) => typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER;

function faultInCalls(calls: unknown): string | undefined {
  if (!isObject(calls)) return 'is not an object';
  const { direction, service, lane, tag, code, seconds, buckets } = calls;
  if (direction !== 'inbound' && direction !== 'outbound') return 'has no direction of inbound or outbound';
  if (![service, lane, tag].every((text) => typeof text === 'string')) return 'lacks its service, lane or tag';
  if (code !== '2xx' && code !== '4xx' && code !== '5xx') return 'has no code of 2xx, 4xx or 5xx';
  if (!isAmount(seconds)) return 'has no seconds';
  const size = DURATION_BOUNDS.length + 1;
  const isCount = (count: unknown) => isAmount(count) && Number.isInteger(count);
  return Array.isArray(buckets) && buckets.length === size && buckets.every(isCount)
    ? undefined
    : `does not have ${size} counts in buckets`;
}

function faultIn(report: unknown): string | undefined {
  if (!isObject(report)) return 'it is not a JSON object';
  const { id, revision, hooks, calls } = report;
  if (typeof id !== 'string' || id.length > 64) return 'id is not a short string';
  if (typeof revision !== 'string') return 'revision is not a string';
  if (!isObject(hooks) || Object.keys(hooks).length > MAX_HOOKS) return `hooks is not an object of up to ${MAX_HOOKS}`;
  if (!Object.entries(hooks).every(([name, took]) => HOOK_NAME.test(name) && typeof took === 'boolean')) {
    return 'hooks does not give true or false for short lower-case names';
  }
  if (!Array.isArray(calls)) return 'calls is not a list';
  const fault = calls.map(faultInCalls).find((found) => found !== undefined);
  return fault && `an item of calls ${fault}`;
}

/** Throws a 400 Failure that names the first fault. */
export function parseReport(text: string): Report {
  let report: unknown;
  try {
    report = JSON.parse(text);
  } catch {
    report = undefined;
  }
  const fault = faultIn(report);
  if (fault) throw new Failure(400, 'malformed', `the report cannot be read: ${fault}`);
  return report as Report;
}
