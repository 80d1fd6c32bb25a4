import { hash } from '../hash.js';
import { cookieValue, queryValue } from '../request-values.js';
import type { Condition, ValueSource } from './resources.js';

/** As much of a request as lane rules read. */
export interface LaneRequest {
  authority: string;
  /** Path and query. */
  target: string;
  /** `name` is in lower case. Repeated fields come joined, and each character of a value is one byte. */
  headers: { get(name: string): string | undefined };
}

export type ValueReader = (request: LaneRequest) => string | undefined;

export interface CompiledCondition {
  spec: Condition;
  read: ValueReader;
  holds(request: LaneRequest): boolean;
}

/** Rules are written in Unicode, and headers arrive as bytes. */
function asText(bytes: string | undefined): string | undefined {
  if (bytes === undefined || !/[\x80-\xff]/.test(bytes)) return bytes;
  return new TextDecoder('utf-8', { ignoreBOM: true }).decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
}

export function compileSource({ header, cookie, query }: ValueSource): ValueReader {
  if (header !== undefined) {
    const name = header.toLowerCase();
    return name === 'host' ? (request) => request.authority : (request) => asText(request.headers.get(name));
  }
  if (cookie !== undefined) return (request) => asText(cookieValue(request.headers.get('cookie'), cookie));
  if (query !== undefined) return (request) => queryValue(request.target, query);
  return () => undefined;
}

async function compileOperator(condition: Condition): Promise<(value: string) => boolean> {
  const { equals, notEquals, prefix, regex, percent } = condition;
  if (equals !== undefined) return (value) => value === equals;
  if (notEquals !== undefined) return (value) => value !== notEquals;
  if (prefix !== undefined) return (value) => value.startsWith(prefix);
  if (percent !== undefined) return (value) => hash(value) % 100 < percent;
  if (regex !== undefined) {
    const pattern = (await import('re2js')).RE2JS.compile(regex);
    return (value) => pattern.matches(value);
  }
  // An operator from a later release leaves this set empty, so the request stays in base.
  const values = new Set(condition.in);
  return (value) => values.has(value);
}

/** Asynchronous so that the pattern engine is loaded only by a rule that needs it. */
export async function compileCondition(spec: Condition): Promise<CompiledCondition> {
  const read = compileSource(spec);
  const test = await compileOperator(spec);
  return {
    spec,
    read,
    holds(request) {
      const value = read(request);
      return value !== undefined && test(value);
    },
  };
}
