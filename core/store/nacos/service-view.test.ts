import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { diagnose } from '../../../controller/release/doctor/diagnose.js';
import { StoreMirror } from '../../../controller/release/store-mirror.js';
import { Catalog } from '../../../sidecar/routing/catalog.js';
import { instance, Seen } from '../../../test/support/store-contract.js';
import { applicationMembers, meshHost, meshMembers } from './records.js';
import { ServiceView } from './service-view.js';

const WAIT_MS = 3000;
let view, seen;
beforeEach(() => {
  vi.useFakeTimers();
  [view, seen] = [new ServiceView('default'), new Seen()];
  report();
});
afterEach(() => void vi.useRealTimers());

function report(afterMs = 0) {
  vi.advanceTimersByTime(afterMs);
  for (const { namespace, service, instances } of view.changes(WAIT_MS)) seen.instances(namespace, service, instances);
}
function sidecars(...instances) {
  view.set('web.default', false, meshMembers(instances.map(meshHost)));
  report();
}
function applications(name, ...fields) {
  const hosts = fields.map((each) => ({
    ip: '127.0.0.1',
    port: 8080,
    weight: 1,
    healthy: true,
    enabled: true,
    ...each,
  }));
  view.set(name, true, applicationMembers(name, hosts));
  report();
}
const gray = instance({ tag: 'gray', sidecar: { id: 'g' } });
const tagged = (tag) => ({ metadata: { 'alicloud.service.tag': tag } });

const steps = {
  'app comes': () => applications('sc-A', {}),
  'sidecar comes': () => sidecars(gray),
  'app goes': () => applications('sc-A'),
  'sidecar goes': () => sidecars(),
};
test.each([
  'app comes, sidecar comes, sidecar goes, app goes',
  'app comes, sidecar comes, app goes, sidecar goes',
  'sidecar comes, app comes, sidecar goes, app goes',
  'sidecar comes, app comes, app goes, sidecar goes',
])('a gray pod is never base: %s', (order) => {
  order.split(', ').forEach((step, index) => {
    steps[step]();
    report(index === 0 ? WAIT_MS - 1 : 10 * WAIT_MS);
  });
  expect(new Set(seen.history.map(({ service, tag }) => `${service} ${tag}`))).toEqual(
    new Set(['web gray', 'sc-A gray']),
  );
  expect([...seen.services.values()].flat()).toEqual([]);
});

test('an instance with no tag is base once no sidecar has come for it', () => {
  applications('sc-A', {});
  report(WAIT_MS);
  expect(seen.of('sc-A')).toEqual([instance({ service: 'sc-A', application: true })]);
});

test("the sidecar's tag wins, and one name for both makes one instance", () => {
  applications('WEB', tagged('blue'));
  sidecars(gray);
  expect(seen.of('web')).toMatchObject([{ ...gray, tagConflict: expect.stringContaining('as WEB says blue') }]);
});

test('an application that registered its own port is reached through its sidecar', () => {
  const beside = { ...gray, port: 15006, sidecar: { id: 'g', app: '127.0.0.1:8080' } };
  sidecars(beside);
  applications('sc-A', {});
  applications('web', {});
  expect([seen.of('sc-A'), seen.of('web')]).toEqual([[{ ...beside, service: 'sc-A', application: true }], [beside]]);
});

test("the application's weight and health apply to its sidecar, and so does taking it offline", () => {
  sidecars(gray);
  applications('sc-A', { weight: 5, healthy: false });
  expect(seen.of('web')).toEqual([{ ...gray, weight: 5, healthy: false }]);
  applications('sc-A', {});
  expect(seen.of('web')).toEqual([gray]);
  applications('sc-A', { enabled: false });
  expect(seen.of('web')).toEqual([{ ...gray, healthy: false }]);
  applications('sc-A', {});
  view.forget('sc-A');
  report();
  expect(seen.of('web')).toEqual([gray]);
});

test("an application's service is in the namespaces of its sidecars and lane groups, else the default", () => {
  const homes = () =>
    [...seen.services].filter(([key, all]) => key.endsWith('/sc-a') && all.length).map(([key]) => key);
  applications('sc-A', tagged('gray'));
  expect(homes()).toEqual(['default/sc-a']);
  view.setListed([{ namespace: 'shop', service: 'SC-A' }]);
  sidecars({ ...gray, namespace: 'team' });
  expect(homes().sort()).toEqual(['shop/sc-a', 'team/sc-a']);
});

test('of an address that is listed twice, the tagged or the newer counts', () => {
  applications('sc-A', {}, tagged('gray'), {});
  expect(seen.of('sc-A')).toMatchObject([{ tag: 'gray' }]);
  const older = meshHost(instance());
  vi.advanceTimersByTime(1);
  expect([...meshMembers([older, meshHost(gray), older]).values()]).toMatchObject([{ instance: gray }]);
});

test('leaves out what it cannot route to, and nothing beside it', () => {
  const unusable = [tagged('not a tag'), { metadata: { secure: 'true' } }, { metadata: { 'dubbo.endpoints': '[]' } }];
  applications('sc-A', ...unusable, { ip: null }, { port: 0 }, { ip: '[::1]', ...tagged('base') });
  report(WAIT_MS);
  expect(seen.of('sc-A')).toMatchObject([{ host: '::1', tag: '' }]);
  expect(meshMembers([{ ...meshHost(gray), metadata: meshHost(instance()).metadata }]).size).toBe(0);
});

test('an instance held through an outage goes when its address passes to another service', () => {
  const held = [...meshMembers([meshHost(gray)])].map(([address, member]) => [address, { ...member, held: true }]);
  view.set('web.default', false, new Map(held));
  report();
  expect(seen.of('web')).toEqual([gray]);
  view.set('cart.default', false, meshMembers([meshHost(instance({ service: 'cart' }))]));
  report();
  expect(seen.of('web')).toEqual([]);
});

const OLD_GRAY = '[{"desc":"k8s-pod-label","priority":100,"tag":"gray","type":"tag"}]';

test.each([
  [{ 'opensergo.io/canary-gray': 'gray' }, undefined],
  [{ '__micro.service.env__': OLD_GRAY }, undefined],
  [{ 'alicloud.service.tag': 'base', 'opensergo.io/canary-gray': 'gray' }, expect.stringContaining('says base')],
  [
    { 'alicloud.service.tag': 'gray', 'opensergo.io/canary': '' },
    expect.stringContaining('opensergo.io/canary says base'),
  ],
])('an application with the metadata %j is gray', (metadata, conflict) => {
  const [{ instance: read }] = applicationMembers('sc-A', [
    { ip: '127.0.0.1', port: 8080, weight: 1, healthy: true, enabled: true, metadata },
  ]).values();
  expect([read.tag, read.tagConflict]).toEqual(['gray', conflict]);
});

test('a sidecar with no tag does not make a gray application base, and still takes its calls', () => {
  sidecars(instance({ sidecar: { id: 'b' } }));
  view.set(
    'sc-A',
    true,
    applicationMembers('sc-A', [
      {
        ip: '127.0.0.1',
        port: 8080,
        weight: 1,
        healthy: true,
        enabled: true,
        metadata: { 'opensergo.io/canary-gray': 'gray' },
      },
    ]),
  );
  const [catalog, mirror] = [new Catalog('default'), new StoreMirror()];
  for (const { namespace, service, instances } of view.changes(WAIT_MS)) {
    for (const listener of [catalog, mirror]) listener.instances(namespace, service, instances);
  }
  for (const name of ['web', 'sc-A']) {
    expect(catalog.service('default', name).endpoints).toMatchObject([{ tag: 'gray', hop: 'default/web//b' }]);
  }
  expect(diagnose(mirror, [], []).filter(({ check }) => check === 'tag-conflict')).toMatchObject([
    { problem: expect.stringContaining('its registration as sc-A says gray, and its sidecar says base') },
  ]);
});

test("a registration with long names gives up instance paths to fit Nacos's limit on metadata", () => {
  const name = 'n'.repeat(63);
  const instancePaths = Array.from({ length: 10 }, (_, i) => `/${String(i).repeat(25)}`);
  const sidecar = {
    id: name,
    service: name,
    pod: name,
    node: name,
    program: { component: name, release: name },
    instancePaths,
  };
  const host = meshHost(instance({ namespace: name, service: name, sidecar }));
  expect(Object.entries(host.metadata).flat().join('').length).toBeLessThanOrEqual(1024);
  const [{ instance: read }] = meshMembers([host]).values();
  expect(read.sidecar.instancePaths[0]).toBe(instancePaths[0]);
});
