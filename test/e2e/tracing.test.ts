import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { json } from 'node:stream/consumers';
import { Metadata } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { grpcClient, grpcServer, unary } from '../support/grpc.js';
import { echoServer, inParallel, metricSum, send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const [SERVER, CLIENT] = [2, 3];
const ERROR = 2;
const scope = new Scope();
const local = new LocalMesh(scope);
const mesh = new Mesh(scope, local.url);
const routes = [ingress('shop', { '/cart': 'cart', '/echo': 'echo', '/flaky': 'flaky', '/test.Talk': 'talk' })];
const spans = [];
const paths = new Set();
let env, gateway, cart;

const flatten = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

const collector = createServer(async (request, response) => {
  paths.add(request.url);
  for (const { resource, scopeSpans } of (await json(request)).resourceSpans ?? []) {
    for (const span of scopeSpans.flatMap((each) => each.spans)) {
      spans.push({ ...span, attributes: flatten(span.attributes), resource: flatten(resource.attributes) });
    }
  }
  response.end('{}');
});

let traces = 0;
const newTrace = (flags = '01') => {
  const traceId = String(++traces).padStart(32, 'a');
  return { traceId, traceparent: `00-${traceId}-${'b'.repeat(16)}-${flags}` };
};
const spansOf = (traceId) => spans.filter((span) => span.traceId === traceId);

/** A trace's spans, parents first, once there are so many. */
async function traceOf(traceId, count) {
  await expect.poll(() => spansOf(traceId).length).toBe(count);
  const under = (parent) => spansOf(traceId).filter((span) => span.parentSpanId === parent.spanId);
  const walk = (span) => [span, ...under(span).flatMap(walk)];
  const ids = spansOf(traceId).map((span) => span.spanId);
  const roots = spansOf(traceId).filter((span) => !ids.includes(span.parentSpanId));
  expect(roots).toHaveLength(1);
  return walk(roots[0]);
}

async function startGateway(settings) {
  const started = await mesh.gateway(routes, { env: { ...env, ...settings }, flags: ['--drain-delay', '0s'] });
  const received = async (headers) => (await send(started.port, '/echo', { headers })).json().headers;
  return Object.assign(started, { received });
}

beforeAll(async () => {
  env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await scope.listen(collector)}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '20',
  };
  await local.setResources(
    laneGroup('shop', { services: ['cart', 'echo', 'flaky'] }),
    lane('gray', { group: 'shop', match: onHeader('canary', 'gray') }),
  );
  const echo = await scope.listen(echoServer());
  const talk = await grpcServer(scope, { unary: ({ request }, answer) => answer(request.code ? request : null, {}) });
  const breaks = await scope.listen(createTcpServer((socket) => socket.on('data', () => socket.resetAndDestroy())));
  await local.register({ service: 'echo', port: echo });
  await local.register({ service: 'talk', port: talk.port });
  await local.register({ service: 'flaky', port: breaks });
  cart = await mesh.sidecar({ service: 'cart', app: await scope.listen(echoServer()), env });
  gateway = await startGateway({ OTEL_RESOURCE_ATTRIBUTES: 'deployment.environment.name=test' });
  await mesh.settled();
});
afterAll(scope.close);

describe('a sampled request', () => {
  test('has a server and a client span in each proxy, which say its lane, its tag and that it fell back', async () => {
    const { headers } = (await send(gateway.port, '/cart/1?token=secret', { headers: { canary: 'gray' } })).json();
    const trace = await traceOf(headers.traceparent.slice(3, 35), 4);
    expect(trace.map(({ resource, kind, name }) => [resource['service.name'], kind, name])).toEqual([
      ['lanemesh-gateway', SERVER, 'GET /cart'],
      ['lanemesh-gateway', CLIENT, 'GET'],
      ['cart-sidecar', SERVER, 'GET'],
      ['cart-sidecar', CLIENT, 'GET'],
    ]);
    expect(headers.traceparent).toBe(`00-${trace[0].traceId}-${trace[3].spanId}-01`);
    for (const { attributes, status } of trace) {
      expect(status.code).not.toBe(ERROR);
      expect(attributes).toMatchObject({
        'lanemesh.lane': 'gray',
        'lanemesh.tag': 'base',
        'lanemesh.fallback': true,
        'http.request.method': 'GET',
        'http.response.status_code': 200,
      });
    }
    expect(trace[0].attributes).toMatchObject({ 'url.path': '/cart/1', 'http.route': '/cart', 'url.scheme': 'http' });
    expect(trace[0].resource['deployment.environment.name']).toBe('test');
    expect(trace[1].attributes['url.full']).toBe(`http://127.0.0.1:${cart.inbound}/cart/1`);
    expect(JSON.stringify(trace)).not.toMatch(/secret|--store/);
  });

  test("joins its caller's trace, and keeps the trace's state", async () => {
    const { traceId, traceparent } = newTrace('03');
    const answer = await send(cart.outbound, 'http://echo/', { headers: { traceparent, tracestate: 'a=1' } });
    expect(answer.json().headers.tracestate).toBe('a=1');
    const [server] = await traceOf(traceId, 2);
    expect(server).toMatchObject({
      parentSpanId: 'b'.repeat(16),
      traceState: 'a=1',
      attributes: { 'lanemesh.direction': 'outbound', 'lanemesh.lane': 'base', 'lanemesh.fallback': false },
    });
  });

  test('has a client span for each attempt', async () => {
    const { traceId, traceparent } = newTrace();
    expect((await send(cart.outbound, 'http://flaky/', { headers: { traceparent } })).status).toBe(502);
    const trace = await traceOf(traceId, 3);
    expect(trace.map(({ status }) => status.code)).toEqual([ERROR, ERROR, ERROR]);
    expect(trace.map(({ attributes }) => [attributes['error.type'], attributes['http.request.resend_count']])).toEqual([
      ['502', undefined],
      ['reset', undefined],
      ['reset', 1],
    ]);
  });

  test.each([
    [0, 'OK', [false, false]],
    [5, 'NOT_FOUND', [false, true]],
    [13, 'INTERNAL', [true, true]],
  ])('in gRPC with status %i follows the RPC conventions', async (code, name, errors) => {
    const { traceId, traceparent } = newTrace();
    await unary(grpcClient(scope, gateway.port, 'shop'), { code }, Metadata.fromHttp2Headers({ traceparent }));
    const trace = await traceOf(traceId, 2);
    expect(trace.map(({ status }) => status.code === ERROR)).toEqual(errors);
    for (const span of trace) {
      const attributes = { 'rpc.system.name': 'grpc', 'rpc.method': 'test.Talk/Unary', 'rpc.status_code': name };
      expect(span).toMatchObject({ name: 'test.Talk/Unary', attributes });
    }
  });

  test('with a broken traceparent starts a new trace', async () => {
    const headers = await gateway.received({ traceparent: 'nonsense', tracestate: 'a=1' });
    expect(headers.tracestate).toBeUndefined();
    await traceOf(headers.traceparent.slice(3, 35), 2);
  });
});

describe('W3C Trace Context', () => {
  const ways = [
    (headers) => gateway.received(headers),
    async (headers) => (await send(cart.inbound, '/', { headers })).json().headers,
    async (headers) => (await send(cart.outbound, 'http://echo/', { headers })).json().headers,
  ];
  const members = (count) => Array.from({ length: count }, (_, i) => `k${i}=v`).join(',');

  test.each([
    ['03', '03'],
    ['01', '01'],
    ['ff', '03'],
    ['09', '01'],
  ])('the flags %s go on as %s', async (given, passed) => {
    for (const received of ways) {
      expect((await received({ traceparent: newTrace(given).traceparent })).traceparent.slice(-2)).toBe(passed);
    }
  });

  test.each([
    ['odd but valid members', '1a@b/*_-= x~,, \tt@s=2', '1a@b/*_-= x~,, \tt@s=2'],
    ['several fields', ['a=1', '', 'b=2'], 'a=1, , b=2'],
    ['32 members', members(32), members(32)],
    ['33 members', members(33), undefined],
    ['a key twice', 'a=1,b=2,a=3', 'a=1,b=2'],
    ['a key in capitals', 'a=1,B=2', undefined],
    ['a key that is too long', `${'k'.repeat(257)}=1`, undefined],
    ['a value that is too long', `a=${'v'.repeat(257)}`, undefined],
    ['an equals sign in a value', 'a=b=c', undefined],
    ['no value', 'a=,b=1', undefined],
    ['no member', ' , ', undefined],
  ])('a tracestate with %s', async (_, tracestate, passed) => {
    for (const received of ways) {
      expect((await received({ traceparent: newTrace().traceparent, tracestate })).tracestate).toBe(passed);
    }
  });

  test('a tracestate with no traceparent does not join the new trace', async () => {
    for (const received of ways) expect((await received({ tracestate: 'a=1' })).tracestate).toBeUndefined();
    const untraced = await local.sidecar({});
    const headers = { tracestate: 'a=1', 'x-mse-tag': 'gray' };
    const seen = (await send(untraced.outbound, 'http://echo/', { headers })).json().headers;
    expect([seen.traceparent, seen.tracestate]).toEqual([expect.any(String), undefined]);
  });

  test('a later version goes on as version 00, unless it comes twice', async () => {
    const { traceId, traceparent } = newTrace('03');
    const later = `cc${traceparent.slice(2)}-more`;
    expect((await gateway.received({ traceparent: later })).traceparent).toMatch(
      new RegExp(`^00-${traceId}-.{16}-03$`),
    );
    expect((await gateway.received({ traceparent: [later, later] })).traceparent).not.toContain(traceId);
  });

  test('a proxy that leaves the traceparent alone leaves the tracestate alone', async () => {
    const headers = { traceparent: newTrace('f2').traceparent, tracestate: 'NOT VALID' };
    expect(await gateway.received(headers)).toMatchObject(headers);
  });
});

test("an unsampled trace, a kubelet's probe and a call out of the mesh make no span", async () => {
  const unsampled = newTrace('00');
  expect((await gateway.received({ traceparent: unsampled.traceparent })).traceparent).toBe(unsampled.traceparent);
  const probe = (await gateway.received({ 'user-agent': 'kube-probe/1.37' })).traceparent;
  expect(probe).toMatch(/-00$/);
  const outside = await send(cart.outbound, `http://127.0.0.1:${await scope.listen(echoServer())}/`);
  expect(outside.json().headers.traceparent).toBeUndefined();
  // Spans are exported in order, so any of theirs would have come before these.
  await traceOf((await gateway.received({})).traceparent.slice(3, 35), 2);
  expect([...spansOf(unsampled.traceId), ...spansOf(probe.slice(3, 35))]).toEqual([]);
});

test('a ratio samples requests in a lane too, tells the next hop, and what is queued is sent on stopping', async () => {
  const sampler = { OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0.25' };
  const some = await startGateway({ ...sampler, OTEL_BSP_SCHEDULE_DELAY: '600000' });
  const parents = await inParallel(200, 4, async () => (await some.received({ canary: 'gray' })).traceparent);
  const sampled = parents.filter((parent) => parent.endsWith('-01'));
  // More than six standard deviations either side of 50.
  expect(sampled.length).toBeGreaterThan(10);
  expect(sampled.length).toBeLessThan(95);
  const exported = () => parents.filter((parent) => spansOf(parent.slice(3, 35)).length > 0);
  expect(exported()).toEqual([]);
  expect(await some.process.stop()).toBe(0);
  expect(exported()).toEqual(sampled);
  expect([...paths]).toEqual(['/v1/traces']);
});

test('a sampler that ignores the parent passes on its own decision', async () => {
  const never = await startGateway({ OTEL_TRACES_SAMPLER: 'always_off' });
  const { traceId, traceparent } = newTrace('03');
  const passed = (await never.received({ traceparent })).traceparent;
  expect(passed).toMatch(new RegExp(`^00-${traceId}-[0-9a-f]{16}-02$`));
  // W3C Trace Context: the sampled flag may change only together with the parent id.
  expect(passed).not.toContain('b'.repeat(16));
});

test('a collector that never answers fails no request, is reported once, and does not prevent stopping', async () => {
  const silent = await scope.listen(createTcpServer((socket) => socket.on('error', () => undefined).resume()));
  const alone = await startGateway({
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${silent}`,
    OTEL_EXPORTER_OTLP_TIMEOUT: '200',
    OTEL_BSP_MAX_QUEUE_SIZE: '16',
    OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '8',
  });
  const refused = [];
  await eventually(async () => {
    const statuses = await inParallel(20, 4, async () => (await send(alone.port, '/echo')).status);
    refused.push(...statuses.filter((status) => status !== 200));
    expect(metricSum(await alone.metrics(), 'lanemesh_trace_export_failures_total')).toBeGreaterThan(1);
  });
  expect(refused).toEqual([]);
  expect(await alone.process.stop()).toBe(0);
  expect(alone.process.stderr.match(/"tracing: /g)).toHaveLength(1);
});
