import { z } from 'zod';
import { compiledBy, textLike, wholeNumber } from '../../kit/index.js';
import { compileAttribute, rules, sources } from './attribute.js';

const scalar = z.union([z.string(), z.number(), z.boolean()]).meta({ title: 'text' });

const attribute = z
  .strictObject({
    key: z.string().min(1).describe('Its name. A built-in key needs no `value_source` or `value`.'),
    value_source: z.enum(sources).optional().describe('Where its value comes from.'),
    value: scalar.optional().describe("The fixed value, the header's name, or a path into the body."),
    default_value: scalar.optional().describe('Used when there is no value.'),
    rule: z.enum(rules).optional().describe('For a stream: the first value, the last (the default), or all joined.'),
    apply_to_log: z.boolean().default(false).describe('Put it in `ai_log`.'),
    apply_to_span: z.boolean().default(false).describe("Put it on the request's span."),
    trace_span_key: z.string().min(1).optional().describe('Its name on the span; `key` by default.'),
    as_separate_log_field: z.boolean().default(false).describe('Log it beside `ai_log` and not inside it.'),
  })
  .transform(compiledBy(compileAttribute));

export const schema = z.strictObject({
  attributes: z.array(attribute).max(128).default([]).describe('More values to record.'),
  disable_openai_usage: z.boolean().default(false).describe('Take the model and the tokens from `attributes` alone.'),
  value_length_limit: wholeNumber
    .min(1)
    .max(1 << 20)
    .default(4000)
    .describe('Longer values are cut to this many characters.'),
  enable_path_suffixes: z
    .array(z.string().min(1))
    .default([
      '/v1/chat/completions',
      '/v1/completions',
      '/v1/embeddings',
      '/v1/models',
      '/v1/messages',
      '/generateContent',
      '/streamGenerateContent',
    ])
    .describe('Only paths that end in one of these are watched. `*` is every path.'),
  enable_content_types: z
    .array(z.string().min(1))
    .default(['text/event-stream', 'application/json'])
    .describe('Only response bodies of these types are read.'),
  session_id_header: textLike(/^[\w.-]+$/, 'a header name')
    .optional()
    .describe('The header that holds the session id.'),
});

export type Config = z.output<typeof schema>;
