// Fuzzes the parsers that the project wrote. Event streams and RocketMQ frames are fuzzed beside their source.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { baggageWithLane, laneInBaggage, TAG_KEY } from '../../core/lanes/baggage.js';
import { cookieValue } from '../../core/request-values.js';
import { TAG_PATTERN } from '../../core/lanes/tag.js';
import { families } from '../../sidecar/gateway/ingress/annotations/families.js';
import { PREFIXES, readAnnotations } from '../../sidecar/gateway/ingress/annotations/read-annotations.js';

const seed = Number(process.env.LANEMESH_TEST_SEED ?? 1);
const holds = (property, numRuns = 500) => fc.assert(property, { seed, numRuns });

/** A header's value has one character for each byte. */
const byte = fc.integer({ min: 0x20, max: 0xff }).map((code) => String.fromCharCode(code));
/** Mostly the pieces that a parser looks for, with other characters between. */
const noise = (pieces, other = byte) =>
  fc.string({
    unit: fc.oneof({ arbitrary: fc.constantFrom(...pieces), weight: 4 }, other),
    maxLength: 24,
    size: 'max',
  });
const blanks = fc.constantFrom('', ' ', '\t ');
const tag = fc.stringMatching(TAG_PATTERN);

describe('baggage', () => {
  const PIECES = [TAG_KEY, `${TAG_KEY}=`, '=', ';', ' ', '\t', '%', '%E7', '%2C', '\xa0'];

  test('any bytes take a lane and give it back, and writing it twice changes nothing', () =>
    holds(
      fc.property(noise([...PIECES, ',']), tag, (baggage, lane) => {
        expect(laneInBaggage(baggage)).not.toBe('');
        const written = baggageWithLane(baggage, lane);
        expect(laneInBaggage(written)).toBe(lane);
        expect(baggageWithLane(written, lane)).toBe(written);
        expect(laneInBaggage(baggageWithLane(written, ''))).toBeUndefined();
      }),
    ));

  test('other members come back byte for byte, however many there are', () => {
    const member = noise(PIECES).map((value) => `k=${value.replaceAll(',', '')}v`);
    holds(
      fc.property(fc.array(member, { maxLength: 80, size: 'max' }), tag, tag, (members, first, second) => {
        const passed = [first, second, ''].reduce(baggageWithLane, members.join(','));
        expect(passed).toBe(members.join(','));
      }),
      100,
    );
  });
});

describe('cookies', () => {
  const name = fc.constantFrom('uid', 'UID', 'xuid', 'uid2', 'u');

  test('the first cookie with exactly the name gives its value, whatever the others hold', () => {
    const value = noise(['uid', 'uid=1', '=', ',', '\xa0']).map((text) => text.replace(/[; "]/g, ''));
    const cookie = fc.record({ name, value, quote: fc.constantFrom('', '"'), gap: blanks });
    holds(
      fc.property(fc.array(cookie), name, (cookies, wanted) => {
        const pairs = cookies.map(({ name, value, quote, gap }) =>
          [name, quote + value + quote].map((it) => gap + it + gap),
        );
        const header = pairs.map((pair) => pair.join('=')).join(';');
        expect(cookieValue(header, wanted)).toBe(cookies.find((it) => it.name === wanted)?.value);
      }),
    );
  });

  test('no bytes can hide a later cookie, or run into it', () =>
    holds(
      fc.property(noise(['uid', 'uid=', '=', ';', '"', ' ']), (header) => {
        expect(cookieValue(`${header}; last=1`, 'last')).toBe('1');
        expect(cookieValue(`${header}; last=1`, 'uid')).toBe(cookieValue(header, 'uid'));
      }),
    ));
});

describe('annotations', () => {
  const WORDS = [
    'true',
    'false',
    '0',
    '1',
    '100',
    '503',
    '-1',
    '1e999',
    '5s',
    '10m',
    'a',
    'a/b',
    'GRPC',
    'cookie',
    'basic',
  ];
  const ODD = ['http://a.test/', '10.0.0.0/8', '::1', '$host', '${', '$1', '__proto__', 'constructor', '\ud800', '灰'];
  const MARKS = [...' ,\n:/=*()[\\"\'%$.\0'];
  const text = fc.oneof(
    { arbitrary: fc.constantFrom(...WORDS, ...ODD), weight: 2 },
    fc.string({ unit: fc.constantFrom(...WORDS, ...ODD, ...MARKS), maxLength: 4 }),
    noise([...WORDS, ...ODD, ...MARKS], fc.string({ unit: 'binary', maxLength: 1 })),
  );
  /** The readers catch whatever is thrown, so a slip of their own would reach the user in the engine's words. */
  const SLIP = /Cannot (?:read|convert|destructure)|is not (?:a function|iterable)|URI malformed|Invalid URL|\[object /;

  test.each(Object.keys(families))('any text in the %s family is read, or refused with a reason', (name) => {
    const { keys, guards } = families[name];
    const given = fc.array(fc.tuple(fc.constantFrom(...Object.keys(keys)), text), { minLength: 1, maxLength: 4 });
    holds(
      fc.property(fc.constantFrom(...PREFIXES), given, (prefix, entries) => {
        const annotations = Object.fromEntries(entries.map(([key, value]) => [prefix + key, value]));
        const { problems, settings, closes } = readAnnotations(annotations, 'default');
        for (const { path, message } of problems) {
          expect(Object.keys(keys)).toContain(path.at(-1).slice(prefix.length));
          expect(message).not.toMatch(SLIP);
        }
        // An access rule that cannot be read never leaves its routes open.
        if (guards && problems.length > 0 && settings[name] === undefined) expect(closes).toBeDefined();
      }),
      100,
    );
  });

  test('half of a surrogate pair is named as such', () => {
    const { problems } = readAnnotations({ [`${PREFIXES[0]}rewrite-target`]: '/\ud800' }, 'default');
    expect(problems[0].message).toContain('surrogate');
  });

  test('any other name under a known prefix is reported', () => {
    const known = new Set(Object.values(families).flatMap(({ keys }) => Object.keys(keys)));
    const name = noise(['auth', 'canary', '-', '__proto__', 'constructor']).filter((it) => !known.has(it));
    holds(
      fc.property(fc.constantFrom(...PREFIXES), name, (prefix, key) => {
        expect(readAnnotations({ [prefix + key]: 'x' }, 'default').problems).toHaveLength(1);
      }),
      30,
    );
  });
});
