import { RE2JS } from 're2js';
import { z } from 'zod';
import { exactlyOne, percentage, textLike, wholeNumber } from '../schema/field-schemas.js';

const sources = {
  header: textLike(/^[\w!#$%&'*+.^`|~-]+$/, 'a header name')
    .optional()
    .describe('The name of a request header, in any letter case.'),
  cookie: textLike(/^[!-:<>-~]+$/, 'a cookie name')
    .optional()
    .describe('The name of a cookie.'),
  query: z.string().min(1).optional().describe('The name of a query parameter.'),
};

const pattern = z.string().superRefine((regex, context) => {
  try {
    RE2JS.compile(regex);
  } catch (error) {
    const reason = (error as Error).message.replace('error parsing regexp: ', '');
    const hint = /\(\?<?[=!]|\\[1-9]/.test(regex) ? ' (RE2 has no look-around and no back-references)' : '';
    context.addIssue({ code: 'custom', message: `is not an RE2 pattern: ${reason}${hint}` });
  }
});

const operators = {
  equals: z.string().optional().describe('Holds when the value is exactly this.'),
  notEquals: z.string().optional().describe('Holds when the value is present and is not this.'),
  in: z.array(z.string()).min(1).optional().describe('Holds when the value is one of these.'),
  prefix: z.string().optional().describe('Holds when the value starts with this.'),
  regex: pattern.optional().describe('Holds when this RE2 pattern matches the whole value.'),
  percent: percentage(wholeNumber).optional().describe('Holds when `hash(value) % 100` is below this whole number.'),
};

const oneSource = exactlyOne('source', Object.keys(sources));

export const valueSourceSchema = z.strictObject(sources).check(oneSource);

export const conditionSchema = z
  .strictObject({ ...sources, ...operators })
  .check(oneSource, exactlyOne('operator', Object.keys(operators)));
