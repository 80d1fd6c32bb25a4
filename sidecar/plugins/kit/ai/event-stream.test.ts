import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventParser, formatEvent } from './event-stream.js';

const seeded = { seed: 8, numRuns: 300 };

function parse(bytes, cuts = []) {
  const parser = new EventParser();
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return [...ends.flatMap((end, i) => parser.push(bytes.subarray(ends[i - 1] ?? 0, end))), ...parser.end()];
}

test.each([
  ['data: a\ndata:b\ndata\ndata:  c\n\n', [{ data: 'a\nb\n\n c', fields: [] }]],
  ['\ufeffdata: a\r\rdata: b\r\n\r\n', ['a', 'b'].map((data) => ({ data, fields: [] }))],
  ['\n\n: ping\n\n', [{ data: undefined, fields: [': ping'] }]],
  ['event: e\ndatabase: x\ndata: [DONE]', [{ data: '[DONE]', fields: ['event: e', 'database: x'] }]],
])('reads %j', (text, events) => expect(parse(Buffer.from(text))).toEqual(events));

test('gives an event at its last byte, without waiting to see whether a line feed follows', () => {
  expect(new EventParser().push(Buffer.from('data: a\r\r'))).toHaveLength(1);
});

test('limits an event, and not the stream', () => {
  const parser = new EventParser(20);
  expect(parser.push(Buffer.from('data: 123456\n\n'.repeat(50)))).toHaveLength(50);
  expect(() => parser.push(Buffer.from('data\n'.repeat(6)))).toThrow('longer than 20');
});

test('reads back what was written, with any line ending and any cuts', () => {
  const text = fc.string({ unit: fc.constantFrom('a', ' ', ':', '\n', 'data', '中', '😀', '\u2028') });
  const event = fc.record({ data: text, fields: fc.subarray(['event: x', 'id: 1', ': note']) });
  const property = fc.property(
    fc.array(event),
    fc.constantFrom('\n', '\r', '\r\n'),
    fc.array(fc.nat()),
    (events, ending, cuts) => {
      expect(parse(Buffer.from(events.map(formatEvent).join('').replaceAll('\n', ending)), cuts)).toEqual(events);
    },
  );
  fc.assert(property, seeded);
});

test('reads arbitrary bytes the same way wherever they are cut', () => {
  const known = fc.constantFrom('data', ':', ' ', '\r', '\n', '\ufeff', '中').map((text) => Buffer.from(text));
  const noise = fc.array(fc.oneof(known, known, fc.uint8Array({ maxLength: 3 })), { size: 'medium' });
  const property = fc.property(noise, fc.array(fc.nat(), { size: 'medium' }), (parts, cuts) => {
    expect(parse(Buffer.concat(parts), cuts)).toEqual(parse(Buffer.concat(parts)));
  });
  fc.assert(property, seeded);
});
