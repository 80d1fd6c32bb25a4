import { asObject, asString, isObject } from '../../kit/ai/index.js';
import type { JsonObject } from '../../kit/ai/index.js';

export interface Usage {
  input: number | undefined;
  output: number | undefined;
  inputDetails: JsonObject | undefined;
  outputDetails: JsonObject | undefined;
  cached: number | undefined;
  reasoning: number | undefined;
}

/** A count from a provider or a header. Anything else would spoil a counter for good. */
export function tokenCount(value: unknown): number | undefined {
  const count = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  return Number.isSafeInteger(count) && (count as number) >= 0 ? (count as number) : undefined;
}

export function sum(counts: unknown[]): number | undefined {
  const known = counts.map(tokenCount).filter((count) => count !== undefined);
  return known.length > 0 ? known.reduce((a, b) => a + b) : undefined;
}

/** Claude's first event and those of OpenAI's Responses wrap what other formats have at the top. */
function envelopeOf(body: JsonObject): JsonObject {
  if (body.type === 'message_start') return asObject(body.message);
  return isObject(body.response) ? body.response : body;
}

export function modelIn(body: JsonObject): string {
  const { model, modelVersion } = envelopeOf(body);
  return asString(model ?? modelVersion);
}

/** The usage fields of a response or an event. Those of a stream are totals so far, so later ones replace earlier. */
export function usageFieldsIn(body: JsonObject): JsonObject {
  const { usage, usageMetadata } = envelopeOf(body);
  return Object.fromEntries(Object.entries(asObject(usage ?? usageMetadata)).filter(([, value]) => value !== null));
}

function pick(fields: JsonObject, keys: string[]): JsonObject | undefined {
  const present = keys.filter((key) => key in fields);
  return present.length > 0 ? Object.fromEntries(present.map((key) => [key, fields[key]])) : undefined;
}

const INPUT_DETAILS = [
  // Claude
  'cache_creation_input_tokens',
  'cache_read_input_tokens',
  'cache_creation',
  // Gemini
  'cachedContentTokenCount',
  'toolUsePromptTokenCount',
  'promptTokensDetails',
  // DeepSeek
  'prompt_cache_hit_tokens',
  'prompt_cache_miss_tokens',
];

/** Counts as OpenAI does, so that lanes on different providers compare: input includes the cache, output the reasoning. */
export function usageOf(fields: JsonObject): Usage {
  const input = fields.prompt_tokens_details ?? fields.input_tokens_details;
  const output = fields.completion_tokens_details ?? fields.output_tokens_details;
  const cached = fields.cache_read_input_tokens ?? fields.cachedContentTokenCount ?? fields.prompt_cache_hit_tokens;
  return {
    input:
      tokenCount(fields.prompt_tokens ?? fields.promptTokenCount) ??
      sum([fields.input_tokens, fields.cache_creation_input_tokens, fields.cache_read_input_tokens]),
    output:
      tokenCount(fields.completion_tokens ?? fields.output_tokens) ??
      sum([fields.candidatesTokenCount, fields.thoughtsTokenCount]),
    inputDetails: isObject(input) ? input : pick(fields, INPUT_DETAILS),
    outputDetails: isObject(output) ? output : pick(fields, ['thoughtsTokenCount', 'candidatesTokensDetails']),
    cached: tokenCount(asObject(input).cached_tokens ?? cached),
    reasoning: tokenCount(asObject(output).reasoning_tokens ?? fields.thoughtsTokenCount),
  };
}
