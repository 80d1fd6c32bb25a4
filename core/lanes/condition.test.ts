import { expect, test } from 'vitest';
import { requestOf } from '../../test/support/lane-objects.js';
import { compileCondition, compileSource } from './condition.js';

test.each([
  [{ equals: 'gray' }, ['gray'], ['Gray', 'gray2', '', '\ufeffgray']],
  [{ equals: '' }, [''], ['x']],
  [{ equals: '灰度' }, ['灰度'], ['灰']],
  [{ notEquals: 'gray' }, ['blue', ''], ['gray']],
  [{ in: ['00000002', '7'] }, ['00000002', '7'], ['2', '']],
  [{ prefix: 'qa-' }, ['qa-', 'qa-1'], ['xqa-', 'qa']],
  [{ regex: 'a|b\\d+' }, ['a', 'b12'], ['ab1', 'b1x', 'A']],
  [{ regex: '(a+)+b' }, ['aab'], ['a'.repeat(5000)]],
  [{ regex: 'a%20b|%C3%A9%2E' }, ['a%20b', 'é.', '%c3%a9%2E'], ['éx']],
  [{ percent: 0 }, [], ['test', '']],
  [{ percent: 7 }, [''], ['test']],
  [{ percent: 8 }, ['test'], ['Hello, world!']],
  [{ percent: 100 }, ['test', 'Hello, world!'], []],
  [{ fromALaterRelease: 'x' }, [], ['x']],
])('%j', async (operator, taken, left) => {
  const { holds } = await compileCondition({ header: 'X-Key', ...operator });
  expect([...taken, ...left].filter((value) => holds(requestOf({ 'x-key': value })))).toEqual(taken);
  expect(holds(requestOf())).toBe(false);
});

test.each([
  ['uid=1', '1'],
  ['xuid=0; uid=1; uid=2', '1'],
  ['a=uid;uid = "1" ', '1'],
  ['uid=a=b%20', 'a=b%20'],
  ['uid=a+b%41\\101', 'a+b%41\\101'],
  ['uid=100%ab', '100%ab'],
  ['uid=%C3%A9%', '%C3%A9%'],
  ['uid=é+1%20', 'é+1%20'],
  ['uid=%C3%A9+1@a', 'é+1@a'],
  ['uid=%C3%A9+1%202', 'é+1 2'],
  ['uid=%C3%A9%2B1+%2541', 'é+1 %41'],
  ['uid=', ''],
  ['uid=你; a=1', '你'],
  ['UID=1; uid', undefined],
])('the cookie uid in %j', (cookie, value) => {
  expect(compileSource({ cookie: 'uid' })(requestOf({ cookie }))).toBe(value);
});

test.each([
  ['/?v=1&v=2', '1'],
  ['/a?xv=0&%76=a+b%26%E7%81%B0', 'a b&灰'],
  ['/?v', ''],
  ['/?é&v', ''],
  ['/?%E9=1&%76=%25C3%25A9=', '%C3%A9='],
  ['/?v=%zz?', '%zz?'],
  ['/??v=1', undefined],
  ['/v=1', undefined],
])('the parameter v in %s', (target, value) => {
  expect(compileSource({ query: 'v' })(requestOf({}, target))).toBe(value);
});

test('the Host header is the authority, which is all that HTTP/2 sends', () => {
  expect(compileSource({ header: 'Host' })(requestOf({}, '/', 'a.test:80'))).toBe('a.test:80');
});
