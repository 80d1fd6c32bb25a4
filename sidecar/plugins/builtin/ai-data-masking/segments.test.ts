import fc from 'fast-check';
import { RE2JS } from 're2js';
import { expect, test } from 'vitest';
import { expandGrok } from './grok.js';
import { staysWithinWords, segmentsOf } from './segments.js';

test('the usual patterns are searched in segments', () => {
  const patterns = ['%{MOBILE}', '%{IDCARD}', '%{EMAILLOCALPART}@%{HOSTNAME:domain}', '%{IP}', 'sk-[0-9a-zA-Z]*'];
  expect(patterns.filter((pattern) => !staysWithinWords(expandGrok(pattern)))).toEqual([]);
});

test('a pattern that is searched in segments finds what it would in the whole text', () => {
  const atoms = 'a 1 . \\. [.a] [^a] []a] [ ] ^ $ \\b \\B \\d \\w \\W \\s \\S \\\\ \\x20 + * ? | (?<=a) (?i) 中'.split(
    ' ',
  );
  const pattern = fc.array(fc.constantFrom(...atoms, ' '), { minLength: 1, maxLength: 4 }).map((all) => all.join(''));
  const text = fc.string({ unit: fc.constantFrom('a', 'a', '1', '.', ' ', '\n', '中', '😀', '\\'), maxLength: 12 });
  let compared = 0;
  const property = fc.property(pattern, text, (source, whole) => {
    if (!staysWithinWords(source)) return;
    let compiled;
    try {
      compiled = RE2JS.compile(source);
    } catch {
      return;
    }
    const marked = (part) => compiled.matcher(part).replaceAll((found) => found && `<${found}>`);
    expect([...segmentsOf(whole, 1)].map(marked).join('')).toBe(marked(whole));
    compared++;
  });
  fc.assert(property, { seed: 8, numRuns: 2000 });
  expect(compared).toBeGreaterThan(200);
});
