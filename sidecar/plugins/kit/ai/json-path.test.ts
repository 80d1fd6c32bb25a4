import { expect, test } from 'vitest';
import { formatJson, parseJson } from './json.js';
import { compileReader } from './json-path.js';

const messages = [
  { role: 'system', content: 's' },
  { role: 'user', content: 'u1' },
  { role: 'user', content: 'u2', n: 2 },
];
const document = { messages, 'a.b': { 0: 'zero' } };

test.each([
  ['messages.1.content', 'u1'],
  ['messages.@reverse.0.content', 'u2'],
  ['messages|@reverse|0|role', 'user'],
  ['messages.#', 3],
  ['messages.#.content', ['s', 'u1', 'u2']],
  ['messages.#(role=="user").content', 'u1'],
  ['messages.#(role=="user")#.content|@reverse|0', 'u2'],
  ['messages.#(n==2).content', 'u2'],
  ['a\\.b.0', 'zero'],
  ['messages.9.content', undefined],
  ['messages.length', undefined],
  ['constructor', undefined],
  ['$', document],
  ['$.messages[*].content', ['s', 'u1', 'u2']],
  ['$..content', ['s', 'u1', 'u2']],
  ['$.messages[-1].content', 'u2'],
  ['$.messages[1:].content', ['u1', 'u2']],
  ["$.messages[0]['role', 'content']", ['system', 's']],
  ["$['a.b'].*", 'zero'],
  ["$.messages[?(@.role != 'user')].content", 's'],
  ['$.messages[?@.n].content', 'u2'],
])('reads %s', (path, value) => expect(compileReader(path)(document)).toEqual(value));

test.each(['a..b', 'a.', 'a.@keys', 'a*', 'a[0].b', 'a.#(n>1)', '$.a[', '$.a[b]', '$.a[]', '$[?(@.a==1 && @.b==2)]'])(
  'refuses %s, and does not just find nothing',
  (path) => expect(() => compileReader(path)).toThrow('cannot read the path'),
);

test('JSON keeps long integers, and refuses nesting that could exhaust the stack', () => {
  const text = '{"seed":-9223372036854775807,"s":"\\\\\\"12345678901234567890[","f":0.12345678901234566}';
  expect(formatJson(parseJson(`\ufeff${text}`))).toBe(text);
  expect(parseJson('['.repeat(256) + ']'.repeat(256))).toHaveLength(1);
  expect(parseJson('['.repeat(257) + ']'.repeat(257))).toBeUndefined();
});
