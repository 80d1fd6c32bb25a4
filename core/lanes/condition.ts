import { hash } from '../hash.js';
import { cookieText, headerValueText, operandText, patternText, queryText } from './request-text.js';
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

export function compileSource({ header, cookie, query }: ValueSource): ValueReader {
  if (header !== undefined) {
    const name = header.toLowerCase();
    return name === 'host' ? (request) => request.authority : (request) => headerValueText(request.headers, name);
  }
  if (cookie !== undefined) return (request) => cookieText(request.headers.get('cookie'), cookie);
  const parameter = query?.normalize();
  if (parameter !== undefined) return (request) => queryText(request.target, parameter);
  return () => undefined;
}

async function compileOperator(condition: Condition): Promise<(value: string) => boolean> {
  const { regex, percent } = condition;
  const source = condition.query === undefined ? 'field' : 'query';
  const operand = (written: string | undefined) => written && operandText(written, source);
  const [equals, notEquals, prefix] = [condition.equals, condition.notEquals, condition.prefix].map(operand);
  if (equals !== undefined) return (value) => value === equals;
  if (notEquals !== undefined) return (value) => value !== notEquals;
  if (prefix !== undefined) return (value) => value.startsWith(prefix);
  if (percent !== undefined) return (value) => hash(value) % 100 < percent;
  if (regex !== undefined) {
    const pattern = (await import('re2js')).RE2JS.compile(patternText(regex, source));
    return (value) => pattern.matches(value);
  }
  // An operator from a later release leaves this set empty, so the request stays in base.
  const values = new Set(condition.in?.map(operand));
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
