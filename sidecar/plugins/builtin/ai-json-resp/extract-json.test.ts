import { expect, test } from 'vitest';
import { jsonIn } from './extract-json.js';

test.each([
  [' {"a": 1}\n', '{"a": 1}'],
  ['"text"', '"text"'],
  ['{"code": "```json\\n[1]\\n```"}', '{"code": "```json\\n[1]\\n```"}'],
  ['Like {"long": "example"}:\n```json\n{"a": 1}\n```\nDone.', '{"a": 1}'],
  ['```JSON\r\n42\r\n```', '42'],
  ['```\ntrue\n```', 'true'],
  ['```json\n{"code": "```"}\n```', '{"code": "```"}'],
  ['As [1] says, {x} is {"a": "} \\" ]", "b": [2]}, see {y}.', '{"a": "} \\" ]", "b": [2]}'],
  ['In the range [0, 1): {"a": 1}', '{"a": 1}'],
  ['<think>Maybe {"draft": true}</think> {"a": 1}', '{"a": 1}'],
  ['No JSON here.', undefined],
  ['{"items": [{"a": 1}, {"a":', undefined],
  ['{"items": [{"a": 1}],}', undefined],
  ['['.repeat(100_000), undefined],
])('finds the JSON in answer %#', (answer, json) => expect(jsonIn(answer).next().value).toBe(json));
