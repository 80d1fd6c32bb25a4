import { expect, test } from 'vitest';
import { groupOf, laneOf, requestOf } from '../../test/support/lane-objects.js';
import { LaneTable } from './lane-table.js';

const tableOf = (...resources) => LaneTable.compile(resources, (_, error) => expect.unreachable(String(error)));
const shop = groupOf('shop', { services: ['Cart', 'pay'] });
const tagsAt = (table, namespace, ...names) => [...table.forService(namespace, names).byTag.keys()].sort();

test('an enabled lane reaches the services of its group, in its namespace', async () => {
  const lanes = [
    laneOf('gray'),
    laneOf('off', { enabled: false }),
    laneOf('lost', { group: 'x' }),
    laneOf('far', {}, 'b'),
  ];
  const table = await tableOf(...lanes, shop);
  expect(tagsAt(table, 'default', 'cART')).toEqual(['gray']);
  expect(tagsAt(table, 'default', 'cart-svc', 'cart')).toEqual(['gray']);
  expect(tagsAt(table, 'default', 'other')).toEqual([]);
  expect(tagsAt(table, 'b', 'cart')).toEqual([]);
  expect(table.tags).toContain('off');
  expect(table.forService('default', ['cart'])).toBe(table.forService('default', ['pay']));
});

test('lanes of all groups are tried by priority, then by name, and the first of a tag stands', async () => {
  const table = await tableOf(
    shop,
    groupOf('billing', { services: ['pay'] }),
    laneOf('b'),
    laneOf('a', { group: 'billing' }),
    laneOf('low', { priority: -1 }),
    laneOf('z', { priority: 5, tag: 'b', fallback: 'none', group: 'billing' }),
  );
  const { gateway, byTag } = table.forService('default', ['pay']);
  expect(gateway.rules.map((rule) => rule.lane.metadata.name)).toEqual(['z', 'a', 'b', 'low']);
  expect(byTag.get('b').lane.spec.fallback).toBe('none');
  expect(table.forService('default', ['cart']).byTag.get('b').lane.spec.fallback).toBe('base');
});

test('only the entries that a group names assign its lanes', async () => {
  const group = groupOf('shop', { services: ['cart', 'pay'], entry: { gateway: false, services: ['CART'] } });
  const table = await tableOf(group, laneOf('gray', { ratio: 100 }));
  const cart = table.forService('default', ['cart']);
  expect(cart.gateway.decide(requestOf())).toBeUndefined();
  expect(cart.sidecar.decide(requestOf()).rule.tag).toBe('gray');
  expect(table.forService('default', ['pay']).sidecar).toBeUndefined();
});

test('a client may claim only the enabled lanes of a group that trusts it', async () => {
  const open = groupOf('open', { services: ['pay'], entry: { trustIncoming: true } });
  const lanes = [laneOf('gray'), laneOf('mine', { group: 'open' }), laneOf('off', { group: 'open', enabled: false })];
  const table = await tableOf(shop, open, ...lanes);
  const claim = (service, tag) => table.forService('default', [service]).gateway.decide(requestOf(), tag)?.rule.tag;
  expect(['mine', 'gray', 'off', 'unknown'].filter((tag) => claim('pay', tag))).toEqual(['mine']);
  expect(claim('cart', 'mine')).toBeUndefined();
});

test('a stored lane that cannot be compiled is reported, and the others still apply', async () => {
  const bad = laneOf('bad');
  bad.spec.match = { all: [{ header: 'a', regex: '(' }] };
  const refused = [];
  const table = await LaneTable.compile([shop, bad, { kind: 'Later' }, laneOf('gray')], (one) => refused.push(one));
  expect(refused).toEqual([bad]);
  expect(tagsAt(table, 'default', 'cart')).toEqual(['gray']);
});
