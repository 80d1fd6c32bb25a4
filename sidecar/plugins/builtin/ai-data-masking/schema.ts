import { z } from 'zod';
import { compiledBy, textLike, wholeNumber } from '../../kit/index.js';
import { compileSelector } from '../../kit/ai/index.js';
import { compileRule } from './rule.js';

const BLOCKED = 'Sensitive words found in the question or answer have been blocked';

const rule = z
  .strictObject({
    regex: z.string().min(1).describe('An RE2 pattern, which may use `%{NAME}` and `%{NAME:group}`.'),
    type: z.enum(['replace', 'hash']).describe('Put `value` in the place of a match, or its MD5 in hexadecimal.'),
    restore: z.boolean().default(false).describe('Put the original back wherever the response repeats the mask.'),
    value: z
      .string()
      .optional()
      .describe('For `replace`. `$name`, `${name}` and `$1` are groups; `$$` is a dollar sign.'),
  })
  .refine(({ type, value }) => type === 'hash' || value !== undefined, {
    path: ['value'],
    error: 'is required for replace',
  })
  .transform(compiledBy(compileRule));

const selector = z.string().transform(compiledBy(compileSelector));

export const schema = z.strictObject({
  deny_openai: z.boolean().default(true).describe('Work on the conversation in OpenAI requests and their responses.'),
  deny_jsonpath: z
    .preprocess((paths) => (typeof paths === 'string' ? [paths] : paths), z.array(selector))
    .optional()
    .describe('Work on what these JSONPaths select, in requests and responses.'),
  deny_raw: z.boolean().default(false).describe('Work on the whole body.'),
  system_deny: z.boolean().default(true).describe("Also deny the words of the operator's list."),
  deny_words: z.array(z.string().min(1)).default([]).describe('Words to deny.'),
  deny_code: wholeNumber
    .min(200)
    .max(599)
    .refine((status) => ![204, 205, 304].includes(status), 'must be a status that can have a body')
    .default(200)
    .describe('The status of a denial.'),
  deny_message: z.string().default(BLOCKED).describe("The assistant's answer when a chat completion is denied."),
  deny_raw_message: z.string().default(`{"errmsg":"${BLOCKED}"}`).describe('The body of any other denial.'),
  deny_content_type: textLike(/^[\x20-\x7e]+$/, 'a content type')
    .default('application/json')
    .describe('The content type of `deny_raw_message`.'),
  replace_roles: z.array(rule).default([]).describe('Masking rules, applied to the request in this order.'),
  max_body_bytes: wholeNumber
    .min(1)
    .max(64 << 20)
    .default(4 << 20)
    .describe('The largest request, response or stream event that is inspected. A larger one is refused.'),
});

export type Config = z.output<typeof schema>;
