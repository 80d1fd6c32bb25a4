import { expect, test } from 'vitest';
import { parseManifests } from './parse-manifests.js';
import { formatProblems } from './problem.js';

const text = 'kind: A\n---\n# none\n---\nkind: B\nspec:\n  id: 00000002\n  name: 灰度😀\n';
const utf16 = (content) => Buffer.from(content, 'utf16le');
const utf32 = (content) => Buffer.from(Uint32Array.from(content, (char) => char.codePointAt(0)).buffer);

test.each([
  ['UTF-8', Buffer.from(text)],
  ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
  ['joined files', Buffer.from(text.replace('kind: B', '\ufeffkind: B'))],
  ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(text.replaceAll('\n', '\r'))],
  ['UTF-16LE', utf16(`\ufeff${text}`)],
  ['UTF-16BE', utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 without a mark', utf16(text)],
  ['UTF-32', utf32(`\ufeff${text}`)],
  ['a comment in GBK', Buffer.concat([Buffer.from(text), Buffer.from('# \xbb\xd2\xb6\xc8', 'latin1')])],
])('%s', (_, bytes) => {
  const { manifests, problems } = parseManifests(bytes, 'f');
  expect(problems).toEqual([]);
  expect(manifests.map(({ object }) => object)).toEqual([
    { kind: 'A' },
    { kind: 'B', spec: { id: 2, name: '灰度😀' } },
  ]);
  expect(manifests[1].textAt(['spec', 'id'])).toBe('00000002');
  expect(manifests[1].problem(['spec', 'name'], 'm')).toEqual({ file: 'f', line: 8, field: 'spec.name', message: 'm' });
  expect(manifests[1].lineOf(['spec', 'absent', 0])).toBe(6);
});

test.each([
  ['kind: List\nitems:\n- kind: A\n- kind: List\n  items:\n  - kind: B', ['A:3', 'B:6']],
  ['kind: IngressList\nitems:\n- spec: {}', ['Ingress:3']],
  ['kind: List\nitems:', []],
  ['kind: AllowList\nspec: {}', ['AllowList:1']],
  ['[\n\t{"kind":"A"},\n\t{\n\t\t"kind": "B"\n\t}\n]', ['A:2', 'B:3']],
  ['{\n  "kind": "A"\n}\n{\n  "kind": "B"\n}\n{"kind":"C"}', ['A:1', 'B:4', 'C:7']],
  ['', []],
])('%j holds %j', (content, expected) => {
  const { manifests, problems } = parseManifests(content, 'f');
  expect(problems).toEqual([]);
  expect(manifests.map((one) => `${one.kind}:${one.lineOf()}`)).toEqual(expected);
});

test('source text is found through anchors and merges', () => {
  const [manifest] = parseManifests('a: &a {x: 01, y: 02}\nb: {<<: [*a], y: 1.10}\nc: [*a]', 'f').manifests;
  expect([['b', 'x'], ['b', 'y'], ['c', 0, 'y'], ['c']].map(manifest.textAt)).toEqual(['01', '1.10', '02', undefined]);
});

test.each([
  ['a:\n\tb: 1', 'f:2: YAML is indented with spaces'],
  ['a: 1\na: 2', 'f:2: this key is given twice'],
  ['a: 1\nhost: *.example.com', 'f:2: *.example.com names no anchor'],
  ['a: &a [*a]', 'f:1: *a is inside its own anchor'],
  ['a: !gray', 'f:1: a value that starts with "!"'],
  ['a: {{ .Values.a }}', 'f:1: a key must be text'],
  ['a: 1\nb: c: d', 'f:2: not valid YAML or JSON'],
  ['a: 1\nb: caf\xe9', 'f:2: "caf\ufffd" is not UTF-8'],
  ['hello', 'f:1: expected a manifest'],
])('%j is refused, and the next document is still read', (content, message) => {
  const { manifests, problems } = parseManifests(Buffer.from(`${content}\n---\nkind: A`, 'latin1'), 'f');
  expect(formatProblems(problems).split('\n')).toEqual([expect.stringContaining(message)]);
  expect(manifests.map(({ kind }) => kind)).toEqual(['A']);
});

test.each([
  ['a:\u00a01\nb: 2', 'f:1: this line has U+00A0'],
  ['a:\n\u00a0\u00a0b: 1\n\u00a0\u00a0c: 2', 'f:2: this line has U+00A0'],
  ['a:\n  - b: 1\n    c:\u30002', 'f:3: this line has U+3000'],
  ['a: 1\nb\uff1a2\nc: 3', 'f:2: this key ends in a full-width colon'],
  ['```yaml\na: 1', 'f:1: this line of ``` is Markdown'],
  ['a: 1\n```', 'f:2: this line of ``` is Markdown'],
])('what was pasted into %j is named', (content, message) => {
  const { problems } = parseManifests(content, 'f');
  expect(formatProblems(problems).split('\n')).toEqual([expect.stringContaining(message)]);
});

test('the same characters are kept in values', () => {
  const { manifests, problems } = parseManifests('灰度: x\u00a0y\nb: |\n  \u3000c\uff1a\n  ```\n', 'f');
  expect(problems).toEqual([]);
  expect(manifests[0].object).toEqual({ 灰度: 'x\u00a0y', b: '\u3000c\uff1a\n```\n' });
});

test('aliases that multiply without end are refused', () => {
  const levels = Array.from({ length: 12 }, (_, i) => `k${i + 1}: &k${i + 1} [${Array(9).fill(`*k${i}`).join(', ')}]`);
  expect(formatProblems(parseManifests(['k0: &k0 [x]', ...levels].join('\n'), 'f').problems)).toMatch(/alias count/);
});
