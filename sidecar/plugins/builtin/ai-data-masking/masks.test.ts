import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { filterWhole } from '../../kit/ai/text-filter.js';
import { grokNames } from './grok.js';
import { Masks } from './masks.js';
import { compileRule } from './rule.js';

const rule = (regex, value, restore = true) => compileRule({ regex, type: 'replace', value, restore });
const email = rule('%{EMAILLOCALPART}@%{HOSTNAME:domain}', '****@$domain');
const ip = rule('%{IP}', '<ip>');

async function masking(rules, ...texts) {
  const masks = new Masks(rules);
  const masked = [];
  for (const text of texts) masked.push(await masks.apply(text));
  const restorer = masks.restoration();
  return { masked, restore: (text) => (restorer ? filterWhole(restorer(), text) : text) };
}

test.each([
  ['MOBILE', '电话13800138000，+8613800138000 1234567', '电话#，+# 1234567'],
  ['IDCARD', 'a 11010119900307123X b', 'a # b'],
  ['IP', 'http://172.20.5.14/ 192.168.0.255:80', 'http://#/ #:80'],
  ['IP', '[2001:db8::1] ::1 fe80:: ::ffff:10.0.0.1 1:2:3:4:5:6:7:8', '[#] # # # #'],
  ['IP', 'std::vector Foo::add 12:30:45 v1.2.3', 'std::vector Foo::add 12:30:45 v1.2.3'],
  ['EMAILADDRESS', "Ask 123.o'neil+x@mail.example.com.", 'Ask #.'],
  ['MAC', '00:1a:2B:3c:4d:5e', '#'],
  ['UUID', '123e4567-e89b-12d3-a456-426614174000', '#'],
  ['URI', 'see https://u:p@example.com:8443/a/b?c=d now', 'see # now'],
  ['TIMESTAMP_ISO8601', '2024-12-31T23:59:59.123+08:00', '#'],
  ['QUOTEDSTRING', 'say "a \\" b" now', 'say # now'],
])('%%{%s} in %s', async (name, text, masked) =>
  expect((await masking([rule(`%{${name}}`, '#')], text)).masked).toEqual([masked]),
);

test('every grok pattern compiles', () => {
  for (const name of grokNames) expect(rule(`%{${name}:it}`, '$it').pattern.groupCount()).toBe(1);
});

test('the manual names every grok pattern', () => {
  const page = readFileSync(join(import.meta.dirname, '../../../../docs/plugins/ai-data-masking.md'), 'utf8');
  expect(grokNames.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

test('a value takes named and numbered groups', async () => {
  const { masked } = await masking(
    [rule('(?<=tel )(\\d{3})\\d{4}(?<end>\\d{4})(x)?', '$1****${end}a$3$$')],
    'tel 13800138000',
  );
  expect(masked).toEqual(['tel 138****8000a$']);
});

test('a pattern that backtracks for ever elsewhere ends here', async () => {
  const text = `${'a'.repeat(5000)}!`;
  expect((await masking([rule('(a+)+$', '#')], text)).masked).toEqual([text]);
});

test('a value that is repeated is restored, and two behind one mask are not', async () => {
  const { masked, restore } = await masking([email], 'a@x.com b@x.com c@y.com', 'c@y.com');
  expect(masked).toEqual(['****@x.com ****@x.com ****@y.com', '****@y.com']);
  expect(restore(masked[0])).toBe('****@x.com ****@x.com c@y.com');
});

test.each([
  ['a rule that does not restore', [rule('A', '**'), rule('B', '**', false)], 'A B'],
  ['part of another mask', [rule('A', '**'), rule('B', '**!', false)], 'A B'],
  ['what the user typed', [rule('A', '**')], 'A is **bold'],
])('a mask is not restored when it is also %s', async (_, rules, text) => {
  expect((await masking(rules, text)).restore('** **!')).toBe('** **!');
});

test('masks within masks are undone', async () => {
  const { masked, restore } = await masking([email, ip], 'root@10.0.0.1');
  expect(masked).toEqual(['****@<ip>']);
  expect(restore('mail ****@<ip> on <ip>')).toBe('mail root@10.0.0.1 on 10.0.0.1');
});

test('no value is ever restored in the place of another', async () => {
  const rules = [rule('%{MOBILE}', '****'), email, ip, rule('sk-\\w+', '****', false)];
  const values = [
    '13800138000',
    '13900139000',
    'a@x.com',
    'b@x.com',
    'c@x.com.cn',
    'd@10.0.0.1',
    '10.0.0.1',
    '10.0.0.2',
    'sk-1',
    '****',
    '****@x.com',
  ];
  const property = fc.asyncProperty(fc.array(fc.constantFrom(...values), { maxLength: 5 }), async (texts) => {
    const { masked, restore } = await masking(rules, ...texts);
    texts.forEach((text, i) => {
      const stillMasked = restore(masked[i])
        .replaceAll('.', '\\.')
        .replace(/\*{4}|<ip>/g, '.+');
      expect(text).toMatch(new RegExp(`^${stillMasked}$`));
    });
  });
  await fc.assert(property, { seed: 8, numRuns: 400 });
});

test('the table of masks has a bound', async () => {
  const hashed = compileRule({ regex: '\\d+', type: 'hash', restore: true });
  await expect(masking([hashed], Array.from({ length: 8200 }, (_, i) => i).join(' '))).rejects.toThrow(
    'too many different values',
  );
});
