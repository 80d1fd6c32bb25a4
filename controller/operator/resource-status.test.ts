import { expect, test } from 'vitest';
import { groupOf, laneOf, manifestOf } from '../../test/support/lane-objects.js';
import { StoreMirror } from '../release/store-mirror.js';
import { readResource } from './custom-resources.js';
import { statusOf } from './resource-status.js';
import { mergeResources } from './merge-resources.js';

const managed = (resource) => ({ ...resource, metadata: { ...resource.metadata, managedBy: 'kubernetes' } });
const shop = groupOf('shop', { services: ['a', 'b'] });
const read = (spec, name = 'gray') => readResource(manifestOf('Lane', name, { group: 'shop', ...spec }));
const instance = (host, tag) => ({ namespace: 'default', service: 'a', host, port: 80, tag, weight: 1, healthy: true });

function statusIn(checked, { stored = [shop], a = [], endpoints = [] } = {}) {
  const mirror = new StoreMirror();
  const pods = endpoints.map((endpoint) => ({ ...endpoint, ports: { http: 80, grpc: 90 } }));
  const ports = [
    { name: 'http', port: 80 },
    { name: 'grpc', port: 90 },
  ];
  mirror.document('resources', mergeResources(stored, [checked]));
  mirror.document('services', [{ namespace: 'default', name: 'b', clusterIPs: [], ports, endpoints: pods }]);
  mirror.instances('default', 'a', a);
  return statusOf(checked, mirror);
}

test('a lane counts registered instances and ready endpoints, each pod once', async () => {
  const a = [instance('1', 'gray'), instance('2', '')];
  const endpoints = [
    { host: '1', tag: 'gray', ready: true, service: 'a' },
    { host: '3', tag: 'gray', ready: true },
    { host: '4', tag: 'gray', ready: false },
  ];
  expect(statusIn(await read({ ratio: '30%' }), { a, endpoints })).toEqual({
    fields: { tag: 'gray', enabled: true, rule: '30%', instances: 2, rollout: '', rolloutMessage: '' },
  });
});

test('trouble is named', async () => {
  expect(statusIn(await read({}), { stored: [] }).trouble.reason).toBe('MissingGroup');
  expect(statusIn(await read({ tag: 'grey' }), { a: [instance('1', 'gray')] }).trouble).toEqual({
    reason: 'NoInstances',
    message: expect.stringContaining('did you mean "gray"'),
  });
  const group = await readResource(shop);
  expect(statusIn(group, { stored: [], a: [instance('1', '')] }).trouble.message).toBe('no ready base instance of b');
});

test('a resource from lanemesh apply is never replaced or removed', async () => {
  const stored = [shop, laneOf('gray'), managed(laneOf('deleted'))];
  const checked = await read({ ratio: 5 });
  expect(mergeResources(stored, [checked])).toEqual([shop, laneOf('gray')]);
  expect(statusIn(checked, { stored }).unpublished.reason).toBe('NameTaken');
});

test('an invalid resource keeps its last valid version', async () => {
  const stored = [shop, managed(laneOf('gray', { ratio: 5 }))];
  const checked = await read({ ratio: 500 });
  expect(mergeResources(stored, [checked])).toEqual(stored);
  expect(statusIn(checked, { stored }).unpublished.message).toMatch(
    /^spec.ratio: must be at most 100.*stays in force$/,
  );
});

test('an unquoted value is read as text and reported, unless it has lost digits', async () => {
  const { resource, retyped } = await read({ match: { all: [{ header: 'v', in: [2, true] }] } });
  expect(resource.spec.match.all[0].in).toEqual(['2', 'true']);
  expect(retyped).toHaveLength(2);
  const { problems } = await read({ match: { all: [{ header: 'id', equals: 2 ** 63 }] } });
  expect(problems[0].message).toContain('put it in quotes');
});
