import { describe, expect, test } from 'vitest';
import { parseAddress } from '../../core/address.js';
import { gatewayInstance } from '../../core/store/gateways.js';
import { Catalog } from '../../sidecar/routing/catalog.js';
import { groupOf, laneOf } from '../../test/support/lane-objects.js';
import { clusterServices } from './cluster-services.js';

const pod = (name, ip, labels = {}, annotations = {}, namespace = 'default') => ({
  metadata: { name, namespace, labels: { app: 'b', ...labels }, annotations },
  spec: { containers: [{}] },
  status: { podIPs: [{ ip }] },
});
const base = pod('base', '10.0.0.1');
const gray = pod('gray', '10.0.0.2', { 'alicloud.service.tag': 'gray' });
const shop = groupOf('shop', { services: ['b'] });

/** A Service and its EndpointSlice. */
function serviceOf(
  name,
  pods,
  { ports = [{ port: 80, targetPort: 8080 }], annotations = {}, ip = '10.96.0.9', unready = [] } = {},
) {
  const metadata = { name, namespace: 'default', annotations, labels: { 'kubernetes.io/service-name': name } };
  const endpoints = pods.map((each) => ({
    addresses: [each.status.podIPs[0].ip],
    conditions: { ready: !unready.includes(each) },
    targetRef: { name: each.metadata.name },
  }));
  const targets = ports.map(({ name = '', port, targetPort = port }) => ({ name, port: targetPort }));
  return {
    service: { metadata, spec: { selector: { app: 'b' }, clusterIPs: [ip], ports } },
    slice: { metadata, addressType: 'IPv4', ports: targets, endpoints },
    pods,
  };
}

function publish(parts, resources = [shop]) {
  const pods = parts.flatMap((part) => part.pods);
  const cluster = {
    services: parts.map(({ service }) => service),
    slices: parts.map(({ slice }) => slice),
    pod: (namespace, name) => pods.find(({ metadata }) => metadata.namespace === namespace && metadata.name === name),
  };
  return clusterServices(cluster, resources);
}

test('a Service is published when a group of its namespace lists it or its pods, or its pods are injected', () => {
  const injected = pod('x', '10.0.0.3', { app: 'x' }, { 'lanemesh.io/sidecar-ports': '8080' });
  const other = pod('y', '10.0.0.4', { app: 'y' });
  const parts = [serviceOf('b', []), serviceOf('svc-b', [base]), serviceOf('x', [injected]), serviceOf('y', [other])];
  const foreign = groupOf('shop', { services: ['y'] }, 'other');
  expect(publish(parts, [shop, foreign]).map(({ name }) => name)).toEqual(['b', 'svc-b', 'x']);
});

test.each([
  [[{ port: 3306 }], {}, []],
  [[{ port: 80, targetPort: 5432 }], {}, []],
  [[{ name: 'http', port: 80, appProtocol: 'redis' }], {}, []],
  [
    [
      { name: 'a', port: 6379 },
      { name: 'b', port: 81 },
      { name: 'c', port: 82 },
    ],
    {},
    [81],
  ],
  [
    [
      { name: 'a', port: 81 },
      { name: 'b', port: 82, appProtocol: 'kubernetes.io/h2c' },
    ],
    {},
    [82],
  ],
  [
    [
      { name: 'a', port: 443 },
      { name: 'http', port: 80 },
    ],
    { 'lanemesh.io/http-ports': 'a' },
    [443],
  ],
])('of %j with %j, HTTP is on %j', (ports, annotations, expected) => {
  const published = publish([serviceOf('b', [base], { ports, annotations })]);
  expect(published.flatMap((service) => service.ports.map(({ port }) => port))).toEqual(expected);
});

test('an injected pod that serves no HTTP keeps its Service out', () => {
  const database = pod('db', '10.0.0.3', {}, { 'lanemesh.io/sidecar-ports': 'none' });
  expect(publish([serviceOf('b', [database])])).toEqual([]);
});

test("an endpoint that is not one of the namespace's own pods is left out", () => {
  const theirs = pod('base', '10.0.0.7', {}, {}, 'other');
  expect(publish([serviceOf('b', [base, theirs])])[0].endpoints.map(({ host }) => host)).toEqual(['10.0.0.1']);
});

describe('a sidecar that reads the document', () => {
  async function routes(parts, instances = []) {
    const catalog = new Catalog('default');
    catalog.document('resources', [shop, laneOf('gray')]);
    catalog.document('services', publish(parts));
    catalog.instances('default', 'b', instances);
    await catalog.compiled;
    return (authority, lane = '') => {
      const chosen = catalog.resolve(authority)?.choose({ lane }, undefined, ([first]) => first);
      return chosen?.address ?? chosen?.message;
    };
  }

  test("routes by lane to the target port, under each of the Service's names", async () => {
    const route = await routes([serviceOf('svc', [base, gray])]);
    for (const name of [
      'svc',
      'SVC:80',
      'svc.default',
      'svc.default.svc.cluster.local.',
      '10.96.0.9',
      '10.0.0.2:8080',
    ]) {
      expect([route(name), route(name, 'gray')], name).toEqual(['10.0.0.1:8080', '10.0.0.2:8080']);
    }
    expect([route('10.96.0.9:81'), route('svc.other')]).toEqual([undefined, undefined]);
  });

  test('falls back to base while the tagged pod is not ready', async () => {
    expect((await routes([serviceOf('b', [base, gray], { unready: [gray] })]))('b', 'gray')).toBe('10.0.0.1:8080');
  });

  test("takes a pod's address to mean the widest Service that selects it", async () => {
    const route = await routes([serviceOf('b', [base, gray]), serviceOf('b-gray', [gray], { ip: '10.96.0.10' })]);
    expect(route('10.0.0.2:8080')).toBe('10.0.0.1:8080');
  });

  test('finds an injected gray pod that the selector misses', async () => {
    const instance = {
      namespace: 'default',
      service: 'b',
      host: '10.0.0.2',
      port: 8080,
      tag: 'gray',
      weight: 1,
      healthy: true,
      sidecar: { id: 'x' },
    };
    expect((await routes([serviceOf('svc', [base])], [instance]))('svc', 'gray')).toBe('10.0.0.2:8080');
  });
});

test('a Service that leads to the gateway is known by all of its addresses, but not on the admin port', async () => {
  const ports = [
    { name: 'http', port: 80, targetPort: 8080 },
    { name: 'admin', port: 15021 },
  ];
  const { service, slice, pods } = serviceOf('edge', [pod('edge', '10.0.0.7', { app: 'edge' })], { ports });
  service.status = { loadBalancer: { ingress: [{ ip: '192.0.2.1' }] } };
  const gateways = [gatewayInstance('10.0.0.7', 15021, '10.0.0.7:15021')];
  const catalog = new Catalog('other');
  catalog.document(
    'services',
    clusterServices({ services: [service], slices: [slice], pod: () => pods[0], gateways }, []),
  );
  catalog.document('resources', [groupOf('shop', { services: ['b'], entry: { trustIncoming: true } })]);
  await catalog.compiled;

  const leadsThere = (authority) => catalog.isTrustingGateway(parseAddress(authority, 80));
  expect(['10.96.0.9', '192.0.2.1', 'edge.default.svc'].map(leadsThere)).toEqual([true, true, true]);
  expect(['10.96.0.9:15021', 'edge', '192.0.2.2'].map(leadsThere)).toEqual([false, false, false]);
  expect(catalog.resolve('10.96.0.9')).toBeUndefined();
});
