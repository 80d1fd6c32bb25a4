import { didYouMean, headerText, UserError } from '../../kit/index.js';
import type { Headers } from '../../kit/index.js';
import { compileReader, textOf } from '../../kit/ai/index.js';
import { questionIn } from './transcript.js';
import type { Transcript } from './transcript.js';
import type { Usage } from './usage.js';

export const sources = [
  'fixed_value',
  'request_header',
  'request_body',
  'response_header',
  'response_body',
  'response_streaming_body',
] as const;
export const rules = ['first', 'replace', 'append'] as const;

type Scalar = string | number | boolean;

interface AttributeFields {
  key: string;
  value_source?: (typeof sources)[number];
  value?: Scalar;
  default_value?: Scalar;
  rule?: (typeof rules)[number];
  apply_to_log: boolean;
  apply_to_span: boolean;
  trace_span_key?: string;
  as_separate_log_field: boolean;
}

/** All that was seen of a request, once it is done. */
export interface Observation {
  requestHeaders: Headers;
  request: unknown;
  responseHeaders: Headers | undefined;
  /** Undefined for a stream. */
  response: unknown;
  transcript: Transcript;
  usage: Usage;
}

/** An attribute has `read`, or else `fold`. */
export interface Attribute extends AttributeFields {
  read?: (seen: Observation) => unknown;
  /** Its value after one more event of a stream. */
  fold?: (value: unknown, event: unknown, limit: number) => unknown;
}

export const isEmpty = (value: unknown): boolean => value === undefined || value === null || value === '';

const builtIns: Record<string, Attribute['read']> = {
  question: ({ request }) => questionIn(request),
  answer: ({ transcript }) => transcript.answer,
  reasoning: ({ transcript }) => transcript.reasoning,
  tool_calls: ({ transcript: { toolCalls } }) => (toolCalls.length > 0 ? toolCalls : undefined),
  reasoning_tokens: ({ usage }) => usage.reasoning,
  cached_tokens: ({ usage }) => usage.cached,
  input_token_details: ({ usage }) => usage.inputDetails && textOf(usage.inputDetails),
  output_token_details: ({ usage }) => usage.outputDetails && textOf(usage.outputDetails),
};

/** Whether an attribute can hold what the model said. */
export function readsAnswer({ key, value_source: source, value }: AttributeFields): boolean {
  if (value === undefined) return ['answer', 'reasoning', 'tool_calls'].includes(key);
  return source === 'response_body' || source === 'response_streaming_body';
}

/** The access log's own fields. An attribute may come from a client's header, so it must not replace one. */
const RESERVED = ['ai_log', 'time', 'lane', 'tag', 'status', 'client', 'method', 'host', 'path', '__proto__'];

export function headerIn(headers: Headers | undefined, name: string): string | undefined {
  const bytes = headers?.get(name.toLowerCase());
  return bytes && headerText(bytes);
}

function foldBy(read: (event: unknown) => unknown, rule: AttributeFields['rule']): Attribute['fold'] {
  return (value, event, limit) => {
    const piece = read(event);
    if (isEmpty(piece)) return value;
    if (rule === 'first') return value ?? piece;
    if (rule !== 'append') return piece;
    const text = (value ?? '') as string;
    return text + textOf(piece).slice(0, limit + 1 - text.length);
  };
}

export function compileAttribute(fields: AttributeFields): Attribute {
  const { key, value_source: source, value, rule } = fields;
  if (fields.as_separate_log_field && RESERVED.includes(key)) {
    throw new UserError(`the access log has its own field ${key}; choose another key`);
  }
  if (source === undefined || value === undefined) {
    if (value === undefined && Object.hasOwn(builtIns, key)) return { ...fields, read: builtIns[key] };
    const hint = didYouMean(key, Object.keys(builtIns));
    throw new UserError(`needs both value_source and value, or a built-in key and neither${hint}`);
  }
  const text = String(value);
  if (source === 'fixed_value') return { ...fields, read: () => value };
  if (source === 'request_header') return { ...fields, read: (seen) => headerIn(seen.requestHeaders, text) };
  if (source === 'response_header') return { ...fields, read: (seen) => headerIn(seen.responseHeaders, text) };
  const read = compileReader(text);
  if (source === 'response_streaming_body') return { ...fields, fold: foldBy(read, rule) };
  return { ...fields, read: (seen) => read(source === 'request_body' ? seen.request : seen.response) };
}
