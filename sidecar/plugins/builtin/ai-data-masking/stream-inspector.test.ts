import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { chunk, contentIn, event, eventsIn, streamEvents } from '../../../../test/support/model-provider.js';
import { EventParser } from '../../kit/ai/event-stream.js';
import { compileSelector } from '../../kit/ai/json-path.js';
import { WordMatcher } from '../../kit/ai/word-matcher.js';
import { Denied } from './filters.js';
import { Masks } from './masks.js';
import { ResponseInspector } from './response-inspector.js';
import { compileRule } from './rule.js';
import { StreamInspector } from './stream-inspector.js';

const WORD = '机密😀x';
const MASK = '«名😀»';
const VALUE = 'Zoë "Z" O\\N';
const words = new WordMatcher([WORD]);
const masks = new Masks([compileRule({ regex: 'Zo.*N', type: 'replace', value: MASK, restore: true })]);
await masks.apply(VALUE);
const restorer = masks.restoration();

function inspect(chunks, scope = {}, jsonContent = false) {
  const whole = new ResponseInspector({ openai: true, raw: false, selectors: [], ...scope }, words, restorer);
  const [parser, inspector] = [new EventParser(), new StreamInspector(whole, jsonContent)];
  let passed = '';
  try {
    for (const bytes of chunks) for (const one of parser.push(Buffer.from(bytes))) passed += inspector.push(one);
    return { passed: passed + inspector.end(), denied: false };
  } catch (error) {
    if (!(error instanceof Denied)) throw error;
    return { passed, denied: true };
  }
}

const streamOf = (deltas) => streamEvents({ model: 'm' }, deltas);
/** Every way to cut a text in two, between the halves of a surrogate pair too. */
const halves = (text) => Array.from({ length: text.length + 1 }, (_, i) => [text.slice(0, i), text.slice(i)]);
const asciiJson = (value) =>
  JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

test('any text, in any events, cut at every byte, is restored and is stopped before a denied word', () => {
  const part = fc.constantFrom('a', ' ', '机', '机密', '😀', '«名', '»', 'x', MASK, MASK, WORD);
  const property = fc.property(
    fc.array(part, { maxLength: 6 }),
    fc.array(fc.nat(20), { maxLength: 3 }),
    (parts, cuts) => {
      const text = parts.join('');
      const ends = [...cuts.sort((a, b) => a - b), Infinity];
      const bytes = Buffer.from(
        streamOf(ends.map((end, i) => ({ content: text.slice(ends[i - 1] ?? 0, end) }))).join(''),
      );
      const result = inspect([...bytes].map((byte) => [byte]));
      const [allowed, ...afterWord] = text.replaceAll(MASK, () => VALUE).split(WORD);
      const content = contentIn(result.passed);
      expect(result.denied).toBe(afterWord.length > 0);
      expect(content).toBe(result.denied ? allowed.slice(0, content.length) : allowed);
      expect(inspect([bytes])).toEqual(result);
    },
  );
  fc.assert(property, { seed: 8, numRuns: 150 });
});

test('a stream cut in two at each of its bytes gives the same', () => {
  const bytes = Buffer.from(streamOf(['好«名', '😀»机', '密😀', 'x'].map((content) => ({ content }))).join(''));
  for (let cut = 0; cut <= bytes.length; cut++) {
    const { passed, denied } = inspect([bytes.subarray(0, cut), bytes.subarray(cut)]);
    expect([contentIn(passed), denied]).toEqual([`好${VALUE}`, true]);
  }
});

const claude = (delta) => `event: content_block_delta\n${event({ type: 'content_block_delta', index: 0, delta })}`;

describe.each([
  [
    'reasoning',
    (text) => event(chunk('m', { reasoning_content: text })),
    (it) => it.choices[0].delta.reasoning_content,
  ],
  [
    'a text completion',
    (text) => event({ object: 'text_completion', choices: [{ index: 0, text }] }),
    (it) => it.choices[0].text,
  ],
  [
    'a Responses stream',
    (delta) => event({ type: 'response.output_text.delta', output_index: 0, delta }),
    (it) => it.delta,
  ],
  ['Claude', (text) => claude({ type: 'text_delta', text }), (it) => it.delta.text],
  [
    'Gemini',
    (text) => event({ candidates: [{ content: { parts: [{ text }] } }] }),
    (it) => it.candidates[0].content.parts[0].text,
    { raw: true },
  ],
  [
    'a JSONPath',
    (text) => event({ out: [0, { text }] }),
    (it) => it.out[1].text,
    { openai: false, selectors: [compileSelector('$.out[1].text')] },
  ],
])('%s', (_, write, read, scope = {}) => {
  test('is restored across events, and loses nothing at its end', () => {
    for (const pieces of halves(`a${MASK}机密`)) {
      expect(
        eventsIn(inspect(pieces.map(write), scope).passed)
          .map(read)
          .join(''),
      ).toBe(`a${VALUE}机密`);
    }
  });
  test('is denied across events', () => {
    for (const pieces of halves(WORD)) {
      const { passed, denied } = inspect(pieces.map(write), scope);
      expect([eventsIn(passed).map(read).join(''), denied]).toEqual(['', true]);
    }
  });
});

test("a tool call's arguments stay JSON, and their escapes hide nothing", () => {
  const call = (text) => ({ tool_calls: [{ index: 0, function: { arguments: text } }] });
  for (const pieces of halves(asciiJson({ to: `${MASK}\n机`, n: 1 }))) {
    const deltas = eventsIn(inspect(streamOf(pieces.map(call))).passed).map((it) => it.choices[0].delta);
    const text = deltas.map((delta) => delta.tool_calls?.[0].function.arguments ?? '').join('');
    expect(JSON.parse(text)).toEqual({ to: `${VALUE}\n机`, n: 1 });
  }
  for (const pieces of halves(asciiJson({ to: WORD }))) {
    expect(inspect(streamOf(pieces.map(call))).denied).toBe(true);
    expect(inspect(streamOf(pieces.map((content) => ({ content }))), {}, true).denied).toBe(true);
  }
});

test('choices are followed apart', () => {
  const piece = (index, content) => event(chunk('m', { content }, null, index));
  expect(inspect([piece(0, '机密'), piece(1, '😀x')]).denied).toBe(false);
  expect(inspect([piece(0, '机密'), piece(1, 'other'), piece(0, '😀x')]).denied).toBe(true);
});

test('what was held back comes before the end of its choice or block', () => {
  const choices = eventsIn(inspect(streamOf([{ content: 'a机' }])).passed).map(({ choices }) => choices[0]);
  expect(choices.map((it) => it.finish_reason ?? it.delta.content)).toEqual(['', 'a', '机', 'stop']);
  const stop = `event: content_block_stop\n${event({ type: 'content_block_stop', index: 0 })}`;
  const text = (text) => claude({ type: 'text_delta', text });
  expect(inspect([text('a机'), ': ping\n\n', stop]).passed).toBe(`${text('a')}: ping\n\n${text('机')}${stop}`);
});

test('events of plain text are followed too', () => {
  expect(inspect(['data: a机密\n\n', 'data: 😀x\n\n'], { raw: true })).toEqual({ passed: 'data: a\n\n', denied: true });
});
