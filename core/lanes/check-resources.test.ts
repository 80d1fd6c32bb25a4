import fc from 'fast-check';
import { expect, test } from 'vitest';
import { groupOf, laneOf, requestOf } from '../../test/support/lane-objects.js';
import { checkResources } from './check-resources.js';
import { formatPath } from '../schema/field-problem.js';
import { LaneRule } from './lane-rule.js';

const shop = groupOf('shop', { services: ['cart', 'pay'] });
const mistakes = (incoming, existing = [shop]) =>
  checkResources(incoming, existing).map(
    (one) => `${one.resource.metadata.name} ${formatPath(one.path)}: ${one.message}`,
  );

test("a lane's group must be in its namespace", () => {
  expect(mistakes([laneOf('a'), laneOf('b', { group: 'shpo' }), laneOf('c', {}, 'team')])).toEqual([
    'b spec.group: there is no LaneGroup "shpo" in namespace default; did you mean "shop"?',
    'c spec.group: there is no LaneGroup "shop" in namespace team',
  ]);
});

test('each copy of a duplicate is pointed out; another kind or namespace is no duplicate', () => {
  const incoming = [laneOf('a'), laneOf('a'), laneOf('shop'), shop, groupOf('shop', shop.spec, 'team')];
  expect(mistakes(incoming)).toEqual(
    Array(2).fill('a metadata.name: lane/a is defined more than once in namespace default'),
  );
});

test('ratios may reach 100, and disabled lanes and older versions do not count', () => {
  const lanes = [0.2, 83.9, 15.9].map((ratio, i) => laneOf(`l${i}`, { ratio }));
  expect(
    mistakes([...lanes, laneOf('off', { ratio: 50, enabled: false })], [shop, laneOf('l0', { ratio: 99 })]),
  ).toEqual([]);
});

test('the field that overfills a route is named', () => {
  const routes = [{ pathPrefix: '/b' }, { host: 'a.test', pathPrefix: '/a', ratio: 50 }];
  expect(mistakes([laneOf('b', { ratio: 10, routes })], [shop, laneOf('a', { ratio: 60 })])).toEqual([
    'b spec.routes[1].ratio: the ratios on a.test/a add up to 110 (a 60 + b 50); the most is 100',
  ]);
});

test('groups compete only once they share a service', () => {
  const apart = [
    shop,
    groupOf('ads', { services: ['ads'] }),
    laneOf('a', { ratio: 60 }),
    laneOf('b', { ratio: 60, group: 'ads' }),
  ];
  expect(mistakes(apart, [])).toEqual([]);
  expect(mistakes([groupOf('ads', { services: ['ads', 'PAY'] })], apart)).toEqual([
    'ads spec.services: the ratios for service pay add up to 120 (a 60 + b 60); the most is 100',
  ]);
});

test('mistakes already in the store do not block another change', () => {
  const stored = [shop, laneOf('a', { ratio: 60 }), laneOf('b', { ratio: 60 }), laneOf('lost', { group: 'gone' })];
  expect(mistakes([laneOf('c')], stored)).toEqual([]);
});

test('lanes are refused exactly when some request would be offered more than 100', async () => {
  const route = fc.record({
    host: fc.constantFrom(undefined, '*.x.test', 'a.x.test', 'b.test'),
    pathPrefix: fc.constantFrom(undefined, '/a', '/a/b/', '/ab'),
    ratio: fc.constantFrom(undefined, 0, 30, 70),
  });
  const routes = fc.uniqueArray(route, {
    minLength: 1,
    maxLength: 3,
    selector: (one) => `${one.host} ${one.pathPrefix}`,
  });
  const spec = fc.record({ ratio: fc.constantFrom(0, 30, 60), routes: fc.option(routes, { nil: undefined }) });
  const requests = ['a.x.test', 'z.x.test', 'b.test', 'z.test'].flatMap((host) =>
    ['/z', '/a/z', '/a/b', '/ab/z'].map((path) => requestOf({}, path, host)),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(spec, { minLength: 2, maxLength: 4 }), async (specs) => {
      const lanes = specs.map((one, i) => laneOf(`l${i}`, one));
      const rules = await Promise.all(lanes.map((lane) => LaneRule.compile(lane)));
      const over = requests.some((request) => rules.reduce((sum, rule) => sum + (rule.ratioOn(request) ?? 0), 0) > 100);
      expect(mistakes(lanes).length > 0).toBe(over);
    }),
    { numRuns: 300 },
  );
});
