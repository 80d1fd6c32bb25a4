import type { Flow } from '../../kit/index.js';
import { formatJson, textOf } from '../../kit/ai/index.js';
import type { Config } from './schema.js';
import type { Statistics } from './call-observer.js';

/** The first `limit` characters, and never half of one. */
export function shortened(text: string, limit: number): string {
  return text.length <= limit ? text : text.slice(0, limit).replace(/[\ud800-\udbff]$/, '');
}

/** Writes `ai_log`, the separate log fields and the span's attributes. */
export function record(flow: Flow, statistics: Statistics, { attributes, value_length_limit: limit }: Config): void {
  const { session, values } = statistics;
  // Readers of `ai_log` expect its numbers as strings. A list or an object stays one, unless it has to be cut.
  const logged = (value: unknown) => {
    const text = textOf(value);
    return typeof value === 'object' && text.length <= limit && /^[[{]/.test(text) ? value : shortened(text, limit);
  };
  const entry = new Map<string, unknown>();
  const add = (key: string, value: unknown) => {
    if (value !== undefined) entry.set(key, logged(value));
  };
  flow.logFields ??= {};
  const fields = flow.logFields;

  add('session_id', session);
  add('model', statistics.model);
  add('input_token', statistics.input);
  add('output_token', statistics.output);
  for (const { key, apply_to_log, as_separate_log_field, apply_to_span, trace_span_key = key } of attributes) {
    const value = values.get(key);
    if (value === undefined) continue;
    if (apply_to_log && as_separate_log_field) fields[key] = JSON.parse(formatJson(logged(value)));
    else if (apply_to_log) add(key, value);
    const plain = typeof value === 'number' || typeof value === 'boolean';
    if (apply_to_span) flow.span?.setAttribute(trace_span_key, plain ? value : shortened(textOf(value), limit));
  }
  add('llm_first_token_duration', statistics.firstToken);
  add('llm_service_duration', statistics.duration);
  fields.ai_log = formatJson(Object.fromEntries(entry));
}
