import { expect, test } from 'vitest';
import { z } from 'zod';
import { formatPath } from './field-problem.js';
import { parseFields } from './parse-fields.js';

const schema = z.strictObject({
  cache_ttl: z.int().positive().default(300),
  key: z.union([z.string(), z.array(z.string())]).optional(),
  labels: z.record(z.string(), z.string()).optional(),
  brokers: z.array(z.strictObject({ host: z.string(), tls: z.boolean().optional() })).optional(),
  auth: z.discriminatedUnion('type', [z.strictObject({ type: z.literal('plain'), user: z.string() })]).optional(),
  limit: z.union([z.number(), z.strictObject({ bytes: z.number() })]).optional(),
  acks: z.literal([0, 1]).optional(),
});
const mistakes = (value) =>
  parseFields(schema, value, { at: ['config'] }).problems.map(({ path, message }) => `${formatPath(path)}: ${message}`);

test.each([
  [{ cacheTTL: 1 }, ['config.cacheTTL: unknown field; did you mean "cache_ttl"?']],
  [{ cache_ttl: 0 }, ['config.cache_ttl: must be more than 0, not 0']],
  [{ brokers: [{ hots: 'a' }] }, ['config.brokers[0].hots: unknown field; did you mean "host"?']],
  [
    { brokers: [{ weight: 1 }] },
    ['config.brokers[0].weight: unknown field; the fields here are host, tls', 'config.brokers[0].host: is required'],
  ],
  [{ labels: { 'a.b': 2 } }, ['config.labels["a.b"]: must be text, not 2; put it in quotes']],
  [{ auth: { type: 'plain', usr: 'a' } }, ['config.auth.usr: unknown field; did you mean "user"?']],
  [
    { limit: { byte: 'x' } },
    ['config.limit.byte: unknown field; did you mean "bytes"?', 'config.limit.byte: must be a number, not "x"'],
  ],
  [{ key: {} }, ['config.key: a mapping is in none of the forms that this field takes']],
  [JSON.parse('{"__proto__": {}}'), [expect.stringContaining('config.__proto__: unknown field')]],
])('%j', (value, expected) => expect(mistakes(value)).toEqual(expected));

test('scalars take the type of their field, and `input` parses again without the source', () => {
  const written = { key: [2], labels: { a: true }, brokers: [{ host: 'h', tls: 'yes' }], acks: '0', auth: null };
  const sources = { 'key[0]': '002', 'labels.a': 'True' };
  const { value, input } = parseFields(schema, written, { sourceText: (path) => sources[formatPath(path)] });
  expect(input).toEqual({ key: ['002'], labels: { a: 'True' }, brokers: [{ host: 'h', tls: true }], acks: 0 });
  expect(value).toEqual({ ...input, cache_ttl: 300 });
  expect(parseFields(schema, input).value).toEqual(value);
});
