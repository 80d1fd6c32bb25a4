import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dialWire, echoServer, inParallel, metricSum, send, tally } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup, onHeader } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const KEY = 'alicloud.service.tag';
const inLane = (tag) => ({ baggage: `${KEY}=${tag}` });
const instances = {};
let mesh, caller;

/** B's application: it calls C with the fields that the test names in `x-forward`, once `x-wait` lets it. */
const waiting = new Map();
const relay = (name) =>
  createServer(async ({ headers }, response) => {
    if (headers['x-wait']) await new Promise((resume) => waiting.set(headers['x-wait'], resume));
    const forwarded = JSON.parse(headers['x-forward'] ?? '{}');
    for (const key of Object.keys(forwarded)) if (forwarded[key] === true) forwarded[key] = headers[key];
    response.end((await send(instances[name].outbound, 'http://c/', { headers: forwarded })).text);
  });

const resources = [
  laneGroup('shop', { services: ['b', 'c', 'plain', 'only-gray', 'absent'] }),
  lane('gray', { group: 'shop' }),
  lane('off', { group: 'shop', enabled: false }),
  lane('strict', { group: 'shop', fallback: 'none' }),
  laneGroup('front', { services: ['door'], entry: { gateway: false, services: ['door'] } }),
  lane('door-gray', { group: 'front', tag: 'gray', match: onHeader('canary', 'gray') }),
  lane('door-blue', { group: 'front', tag: 'blue', match: onHeader('canary', 'blue') }),
];

beforeAll(async () => {
  mesh = new LocalMesh(scope);
  caller = await mesh.sidecar({});
  for (const name of [
    'c',
    'c:gray',
    'c:off',
    'c:stray',
    'plain',
    'only-gray:gray',
    'loner',
    'loner:gray',
    'door',
    'door:gray',
  ]) {
    const [service, tag = ''] = name.split(':');
    instances[name] = await mesh.serve(echoServer(name), { service, tag });
  }
  instances.b = await mesh.serve(relay('b'), { service: 'b' });
  await mesh.setResources(...resources);
});
afterAll(scope.close);

const call = (host, headers = {}, from = caller) => send(from.outbound, `http://${host}/`, { headers });
const servedBy = async (...args) => (await call(...args)).json().name;

describe('the routing table', () => {
  test.each([
    ['no lane goes to base', 'c', {}, 'c'],
    ['a lane goes to its tag', 'c', inLane('gray'), 'c:gray'],
    ['a lane with no instance goes to base', 'plain', inLane('gray'), 'plain'],
    ['a disabled lane goes to base', 'c', inLane('off'), 'c'],
    ['an unknown lane goes to base, though an instance has its tag', 'c', inLane('stray'), 'c'],
    ['a target outside the group goes to base', 'loner', inLane('gray'), 'loner'],
    ['a lane needs no base', 'only-gray', inLane('gray'), 'only-gray:gray'],
  ])('%s', async (_, host, headers, expected) => {
    expect(await inParallel(10, 2, () => servedBy(host, headers))).toEqual(Array(10).fill(expected));
  });

  test.each([
    ['only-gray', {}, 'no-base', 'only-gray has no base instance'],
    ['plain', inLane('strict'), 'no-instance', 'in lane strict, which has fallback: none'],
    ['absent', {}, 'no-instance', 'absent has no healthy instance'],
  ])('%s %o gets a 503 that says why', async (host, headers, reason, message) => {
    const response = await call(host, headers);
    expect([response.status, response.headers['x-lanemesh-error']]).toEqual([503, reason]);
    expect(response.text).toContain(message);
  });

  test('a request that falls back keeps its lane', async () => {
    expect((await call('plain', inLane('gray'))).json().headers).toMatchObject({
      ...inLane('gray'),
      'x-mse-tag': 'gray',
    });
  });
});

describe('carriers', () => {
  test('other baggage members pass untouched', async () => {
    const { headers } = (await call('c', { baggage: 'a = 1;p,  b=%20', 'x-mse-tag': 'gray' })).json();
    expect(headers.baggage).toBe(`a = 1;p,  b=%20,${KEY}=gray`);
  });

  test('baggage comes before x-mse-tag, and may be on several lines', async () => {
    const { name, headers } = (
      await call('c', { baggage: ['a=1', `${KEY} = gr%61y;ttl=1`], 'x-mse-tag': 'off' })
    ).json();
    expect([name, headers['x-mse-tag']]).toEqual(['c:gray', 'gray']);
  });

  const mse = (list) => `__microservice_tag__=${encodeURIComponent(JSON.stringify(list))}`;

  test.each([
    mse([{ name: 'gray', priority: 100 }, { name: 'off' }]),
    mse([{ priority: 100, name: 'gray' }]),
    '__microservice_tag__=[{"name":"gray"}]',
  ])("MSE's member %s gives the lane, and is passed on", async (member) => {
    const { name, headers } = (await call('c', { baggage: member })).json();
    expect([name, headers.baggage, headers['x-mse-tag']]).toEqual(['c:gray', `${member},${KEY}=gray`, 'gray']);
  });

  test("MSE's member is dropped where it would give its agents another lane", async () => {
    const baggage = `a=1,${mse([{ name: 'blue' }])}`;
    expect((await call('c', { baggage: `${baggage},${KEY}=gray` })).json().headers.baggage).toBe(`a=1,${KEY}=gray`);
    const { name, headers } = (await send(instances.door.inbound, '/', { headers: { baggage } })).json();
    expect([name, headers.baggage]).toEqual(['door', 'a=1']);
  });

  test('a value that is no tag is base, and cannot become a header', async () => {
    const { name, headers } = (await call('c', { baggage: `${KEY}=gray%0d%0aevil:1,a=1` })).json();
    expect([name, headers.baggage, headers.evil, headers['x-mse-tag']]).toEqual(['c', 'a=1', undefined, undefined]);
  });

  test("a tagged pod's own calls are in its lane, unless they say otherwise", async () => {
    expect(await servedBy('c', {}, instances['loner:gray'])).toBe('c:gray');
    expect(await servedBy('c', inLane('base'), instances['loner:gray'])).toBe('c');
  });

  const through = async (headers, forward) =>
    (await call('b', { ...headers, 'x-forward': JSON.stringify(forward) })).json().name;
  const trace = (n) => `${n}`.padStart(32, '7');

  // The second value is what a tracer would send on: the same trace, another span.
  test.each([
    ['traceparent', (id) => `00-${id}-1111111111111111-01`, (id) => `00-${id}-2222222222222222-03`],
    ['x-b3-traceid', (id) => id, (id) => id],
    ['b3', (id) => `${id}-1111111111111111-1`, (id) => `${id}-2222222222222222-1-1111111111111111`],
    ['uber-trace-id', (id) => `${id}:1:0:1`, (id) => `${id}%3A2%3A1%3A1`],
    ['sw8', (id) => `1-${btoa(id)}-c2Vn-0-YQ==-YQ==-Lw==-Yg==`, (id) => `1-${btoa(id)}-b3RoZXI=-1-Yg==-Yg==-Lw==-Yw==`],
    ['x-request-id', (id) => id, (id) => id],
  ])('an application that forwards only %s keeps the lane', async (name, inbound, outbound) => {
    const [gray, base] = [trace(`${name.length}1`), trace(`${name.length}2`)];
    expect(await through({ ...inLane('gray'), [name]: inbound(gray) }, { [name]: outbound(gray) })).toBe('c:gray');
    expect(await through({ [name]: inbound(base) }, { [name]: outbound(base) })).toBe('c');
  });

  test.each(['traceparent', 'x-request-id'])('a request in a lane is given a %s to forward', async (name) => {
    expect(await through(inLane('gray'), { [name]: true })).toBe('c:gray');
  });

  test('a call made after the response still finds its lane', async () => {
    await through({ ...inLane('gray'), 'x-request-id': 'later' }, {});
    expect(await servedBy('c', { 'x-request-id': 'later' }, instances.b)).toBe('c:gray');
  });

  test('a base request never inherits the lane of another with the same id', async () => {
    const forward = { 'x-request-id': true };
    await through({ ...inLane('gray'), 'x-request-id': 'same' }, forward);
    const base = through({ 'x-request-id': 'same', 'x-wait': 'base' }, forward);
    await expect.poll(() => waiting.has('base')).toBe(true);
    await through({ ...inLane('gray'), 'x-request-id': 'same' }, forward);
    waiting.get('base')();
    expect(await base).toBe('c');
  });

  test('an application that forwards nothing loses the lane, and that is counted', async () => {
    const lost = () => metricSum(instances.b.metrics(), 'lanemesh_context_lost_total');
    const before = lost();
    expect([await through({}, {}), lost()]).toEqual(['c', before]);
    expect([await through(inLane('gray'), {}), lost()]).toEqual(['c', before + 1]);
  });
});

describe('naming a target', () => {
  test.each(['C', 'c:20003', 'c.', 'c.default', 'c.default.svc', 'c.default.svc.cluster.local:80'])(
    '%s',
    async (host) => {
      expect((await send(caller.outbound, '/', { headers: { host, ...inLane('gray') } })).json().name).toBe('c:gray');
    },
  );

  test("any instance's address, or its application's, stands for the service", async () => {
    expect(await servedBy(`127.0.0.1:${instances['c:gray'].inbound}`)).toBe('c');
    expect(await servedBy(`localhost:${instances.c.app}`, inLane('gray'))).toBe('c:gray');
  });

  test('so does the address of an instance that has just left', async () => {
    const leave = await mesh.register({ service: 'c', tag: 'gone', port: 9 });
    await leave();
    expect(await servedBy('127.0.0.1:9')).toBe('c');
  });

  test("a Kubernetes Service's name and cluster IP reach its ready endpoints on their target port", async () => {
    const endpoint = async (name, tag, ready) => ({
      host: '127.0.0.1',
      ports: { http: await scope.listen(echoServer(name)) },
      tag,
      ready,
      service: 'plain',
    });
    const endpoints = [
      await endpoint('pod', '', true),
      await endpoint('starting', '', false),
      await endpoint('pod:gray', 'gray', true),
    ];
    const service = {
      namespace: 'default',
      name: 'svc',
      clusterIPs: ['127.0.0.200'],
      ports: [{ name: 'http', port: 80 }],
      endpoints,
    };
    await (await mesh.store()).update('services', () => [service]);
    await mesh.until((catalog) => catalog.resolve('svc'));
    expect(tally(await inParallel(20, 2, () => servedBy('svc.default.svc')))).toEqual({ pod: 20 });
    expect(await servedBy('127.0.0.200', inLane('gray'))).toBe('pod:gray');
  });

  test('the same name in another namespace is another service, outside this group', async () => {
    for (const tag of ['', 'gray'])
      await mesh.serve(echoServer(`other:${tag}`), { service: 'c', tag, namespace: 'other' });
    expect(await servedBy('c.other', inLane('gray'))).toBe('other:');
    expect(await servedBy('c')).toBe('c');
  });

  test('requests inside one CONNECT tunnel are routed one by one', async () => {
    const tunnel = dialWire(caller.outbound).send(
      'CONNECT c:80 HTTP/1.1\r\nHost: c:80\r\n\r\nGET / HTTP/1.1\r\nHost: anything\r\n\r\n',
    );
    tunnel.send('GET / HTTP/1.1\r\nHost: anything\r\nx-mse-tag: gray\r\nConnection: close\r\n\r\n');
    expect((await tunnel.all()).match(/"name":"[^"]+"/g)).toEqual(['"name":"c"', '"name":"c:gray"']);
  });
});

describe('any other destination', () => {
  test('gets the request unchanged, even from a tagged pod', async () => {
    const host = `127.0.0.1:${await scope.listen(echoServer())}`;
    const { rawHeaders } = (await call(host, { Host: host, 'X-Mse-Tag': 'Any' }, instances['c:gray'])).json();
    expect(rawHeaders).toEqual(['Host', host, 'X-Mse-Tag', 'Any']);
  });

  test('gets a tunnel, in which the server may speak first', async () => {
    const port = await scope.listen(createTcpServer((socket) => socket.end('220 hello')));
    const tunnel = dialWire(caller.outbound).send(`CONNECT 127.0.0.1:${port} HTTP/1.1\r\nHost: x\r\n\r\n`);
    expect(await tunnel.all()).toBe('HTTP/1.1 200 OK\r\n\r\n220 hello');
  });

  test('gets a 502 when it refuses', async () => {
    expect(await call('127.0.0.1:2')).toMatchObject({ status: 502, text: expect.stringContaining('ECONNREFUSED') });
    const [response] = await once(
      request({ port: caller.outbound, host: '127.0.0.1', method: 'CONNECT', path: '127.0.0.1:2' }).end(),
      'connect',
    );
    expect(response.statusCode).toBe(502);
  });

  test('cannot be the outbound listener itself', async () => {
    expect(await send(caller.outbound)).toMatchObject({
      status: 502,
      text: expect.stringContaining('own outbound listener'),
    });
  });
});

describe('an entry sidecar', () => {
  const knock = async (door, headers) => (await send(instances[door].inbound, '/', { headers })).json();

  test.each(['door', 'door:gray'])('%s hands each request to the right instance', async (door) => {
    expect((await knock(door, {})).name).toBe('door');
    expect(await knock(door, { canary: 'gray' })).toMatchObject({ name: 'door:gray', headers: inLane('gray') });
    expect(await knock(door, { canary: 'blue' })).toMatchObject({ name: 'door', headers: inLane('blue') });
  });

  test('drops a lane that a client claims', async () => {
    const { name, headers } = await knock('door:gray', { baggage: `a=1,${KEY}=gray`, 'x-mse-tag': 'gray' });
    expect([name, headers.baggage, headers['x-mse-tag']]).toEqual(['door', 'a=1', undefined]);
  });

  test.each(['door', 'door:gray'])('%s drops a claim that a CGI-style server would read as x-mse-tag', async (door) => {
    const { headers } = await knock(door, { X_MSE_Tag: 'gray', 'x-mse_tag': 'gray', x_other: '1' });
    expect(Object.keys(headers).filter((name) => name.includes('_'))).toEqual(['x_other']);
  });

  test('is not fooled by a client that poses as a sidecar', async () => {
    const headers = { ...inLane('gray'), 'x-lanemesh-hop': 'default/door/gray/guess' };
    expect((await send(instances['door:gray'].inbound, '/', { headers })).status).toBe(421);
  });

  test('keeps the lane of a call from inside the mesh', async () => {
    expect(await servedBy('door', inLane('gray'))).toBe('door:gray');
  });

  test('believes a claim under trustIncoming, and draws a ratio only once', async () => {
    await mesh.setResources(
      laneGroup('front', { services: ['door'], entry: { services: ['door'], trustIncoming: true } }),
      lane('gray', { group: 'front', ratio: 50 }),
    );
    expect(tally(await inParallel(20, 4, async () => (await knock('door', inLane('gray'))).name))).toEqual({
      'door:gray': 20,
    });
    const handed = () => metricSum(instances['door:gray'].metrics(), 'lanemesh_requests_total', { direction: 'entry' });
    const before = handed();
    expect(Object.keys(tally(await inParallel(100, 4, async () => (await knock('door', {})).name))).sort()).toEqual([
      'door',
      'door:gray',
    ]);
    expect(handed()).toBe(before);
    await mesh.setResources(...resources);
  });
});

test('an address that has passed to a tagged instance gets no base request', async () => {
  const stale = { service: 'c', port: instances['c:gray'].inbound, sidecar: { id: 'before' }, weight: 1000 };
  const leave = await mesh.register(stale);
  const answers = await inParallel(10, 1, () => send(caller.outbound, 'http://c/', { method: 'POST', body: 'x' }));
  expect(tally(answers.map((answer) => answer.json().name))).toEqual({ c: 10 });
  await leave();
});

describe('metrics', () => {
  test('count requests, errors, fallbacks and latency by service, lane and tag', async () => {
    const fresh = await mesh.sidecar({});
    await mesh.until((catalog) => catalog.resources.length > 0);
    for (const [host, headers] of [
      ['c', inLane('gray')],
      ['plain', inLane('gray')],
      ['c', {}],
      ['absent', {}],
    ])
      await call(host, headers, fresh);
    const { text } = await send(fresh.admin, '/metrics');
    const labels = (service, lane, tag) =>
      `direction="outbound",namespace="default",service="${service}",lane="${lane}",tag="${tag}"`;
    expect(text).toContain(`lanemesh_requests_total{${labels('c', 'gray', 'gray')},code="2xx"} 1\n`);
    expect(text).toContain(`lanemesh_request_errors_total{${labels('absent', 'base', 'none')}} 1\n`);
    expect(text).toContain(`lanemesh_fallbacks_total{${labels('plain', 'gray', 'base')}} 1\n`);
    expect(text).toContain(`lanemesh_request_duration_seconds_bucket{${labels('c', 'base', 'base')},le="+Inf"} 1\n`);
    expect([metricSum(text, 'lanemesh_fallbacks_total'), metricSum(text, 'lanemesh_request_errors_total')]).toEqual([
      1, 1,
    ]);
  });

  test('gain no series from what clients send', async () => {
    const noisy = (i) => Promise.all([call(`C:${i + 1}`, inLane(`lane${i}`)), call(`127.0.0.${i + 2}:2`)]);
    await noisy(0);
    const series = () => (caller.metrics() + instances.c.metrics()).split('\n').length;
    const before = series();
    await inParallel(50, 4, (i) => noisy(i + 1));
    expect(series()).toBe(before);
  });

  test('configuration is not shown to a web page', async () => {
    expect((await send(caller.admin, '/config')).json().services).toHaveProperty('default/c');
    expect((await send(caller.admin, '/config', { headers: { host: 'rebound.example' } })).status).toBe(403);
  });
});
