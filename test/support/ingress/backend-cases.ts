import { Agent, createServer } from 'node:http';
import { createSecureServer, createServer as createHttp2Server } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { authority } from '../certificates.js';
import { grpcClient, grpcServer, unary } from '../grpc.js';
import { echoServer, inParallel, tally } from '../http.js';
import { higress, holding, mse, nginx, tlsSecret, withEvenDraws } from './rig.js';
import { grayLane, grayPod } from './routing-cases.js';

/** Answers with the status in the query, and counts its requests. */
function failing() {
  const handler = (request, response) => {
    handler.calls++;
    const wanted = request.url.split('?')[1];
    if (wanted === 'reset') request.socket.destroy();
    else if (wanted !== 'hang') response.writeHead(Number(wanted), { connection: 'close' }).end();
  };
  handler.calls = 0;
  return handler;
}

function countingConnections(server) {
  const counts = { made: 0 };
  server.on('connection', () => counts.made++);
  return counts;
}

export function backendCases(stage) {
  describe('timeouts, retries and stand-ins', () => {
    test('timeouts', async () => {
      const t = stage();
      await t.service('a', [(request, response) => request.url.endsWith('?begin') && response.write('x')]);
      // It takes connections and reads nothing, so a TLS handshake never ends and a body backs up.
      await t.service('deaf', [createTcpServer({ pauseOnConnect: true })]);
      const route = (name, values, to = 'a') => t.route(name, nginx(values), to);
      await t.apply(
        route('total', { timeout: '50ms' }),
        route('read', { 'proxy-read-timeout': '300ms' }),
        route('send', { 'proxy-send-timeout': '50ms' }, 'deaf'),
        route('connect', { 'proxy-connect-timeout': '50ms', 'backend-protocol': 'HTTPS' }, 'deaf'),
      );
      expect(await t.get('/total')).toMatchObject({ status: 504, text: expect.stringContaining('50 ms') });
      expect(await t.get('/read')).toMatchObject({ status: 504, text: expect.stringContaining('sent nothing') });
      expect(await t.status('/read?begin').catch(() => 'cut')).toBeOneOf(['cut', 504]);
      expect(await t.get('/connect')).toMatchObject({
        status: 503,
        text: expect.stringContaining('timed out after 50 ms'),
      });
      // The gateway may close the connection while the client is still sending, so its count is what is checked.
      await t.get('/send', {}, { method: 'POST', body: Buffer.alloc(32 << 20) }).catch(() => undefined);
      const metrics = t.gateway.plane.metrics.render();
      expect(metrics).toMatch(
        new RegExp(`lanemesh_requests_total{.*"${t.namespace}",service="deaf",lane="base",tag="base",code="5xx"} 1`),
      );
    });

    test("retries are counted as the prefix's product counts them", async () => {
      const t = stage();
      const handler = failing();
      await t.service('a', [handler]);
      const routes = {
        n: nginx({ 'proxy-next-upstream': 'error http_502', 'proxy-next-upstream-tries': 2 }),
        h: higress({ 'proxy-next-upstream-tries': 2 }),
        post: higress({ 'proxy-next-upstream': 'http_403,non_idempotent' }),
        off: higress({ 'proxy-next-upstream': 'off' }),
        each: higress({ 'proxy-next-upstream-timeout': '200ms', 'proxy-next-upstream-tries': 1 }),
        all: nginx({ 'proxy-next-upstream-timeout': '50ms', 'proxy-read-timeout': '200ms' }),
      };
      await t.apply(...Object.entries(routes).map(([name, annotations]) => t.route(name, annotations)));
      for (const [method, path, status, calls] of [
        ['GET', '/n?502', 502, 2],
        ['GET', '/n?500', 500, 1],
        ['GET', '/n?reset', 502, 2],
        ['POST', '/n?502', 502, 1],
        ['GET', '/h?500', 500, 3],
        ['POST', '/post?403', 403, 4],
        ['GET', '/off?reset', 502, 1],
        ['GET', '/each?hang', 504, 2],
        ['GET', '/all?hang', 504, 1],
      ]) {
        handler.calls = 0;
        expect(await t.status(path, {}, { method, body: method === 'POST' ? 'x' : undefined }), path).toBe(status);
        await expect.poll(() => handler.calls, { message: `${method} ${path}` }).toBe(calls);
      }
    });

    test('a retry goes to another instance, with the body', async () => {
      const t = stage();
      await t.service('a', [failing(), 'good']);
      await t.apply(
        t.ingress('a', nginx({ 'proxy-next-upstream': 'http_503 non_idempotent', 'proxy-read-timeout': 60 })),
      );
      for (let i = 0; i < 3; i++)
        expect(await t.seen('/?503', {}, { method: 'POST', body: 'kept' })).toMatchObject({
          name: 'good',
          body: 'kept',
        });
    });

    test('default-backend and custom-http-errors', async () => {
      const t = stage();
      await t.service('a', [failing()]);
      await t.service('sorry');
      await t.apply(
        t.ingress('a', nginx({ 'default-backend': 'sorry', 'custom-http-errors': '404, 503' })),
        t.ingress('empty', nginx({ 'default-backend': 'sorry' }), { path: '/empty' }),
      );
      const headers = { 'x-code': '404', 'x-original-uri': '/x?404' };
      expect(await t.seen('/x?404', {}, { method: 'POST', body: 'kept' })).toMatchObject({
        name: 'sorry',
        url: '/',
        body: 'kept',
        headers,
      });
      expect(await t.who('/x?500')).toBe(500);
      expect(await t.seen('/empty')).toMatchObject({ name: 'sorry', headers: { 'x-code': '503' } });
    });

    test('mirroring copies a share, and never holds the client up', async () => {
      const t = stage();
      const copies = [];
      await t.service('a');
      await t.service('shadow', [(request) => request.on('data', (chunk) => copies.push(`${request.url} ${chunk}`))]);
      await t.apply(
        t.ingress('a', mse({ 'mirror-target-service': `${t.namespace}/shadow:80`, 'mirror-percentage': 30 })),
      );
      expect(await withEvenDraws(10, () => t.spread(10, '/x', {}, { method: 'POST', body: 'hello' }))).toEqual({
        a: 10,
      });
      await expect.poll(() => copies).toEqual(Array(3).fill('/x hello'));
    });
  });

  describe('balancing', () => {
    test("every balancer keeps to the request's lane", async () => {
      const t = stage();
      const routes = {
        rr: { 'load-balance': 'round_robin' },
        least: { 'load-balance': 'least_conn' },
        random: { 'load-balance': 'random' },
      };
      await t.service('a', ['b1', 'b2', grayPod('g1'), grayPod('g2')]);
      await t.apply(...Object.entries(routes).map(([name, values]) => t.route(name, nginx(values))));
      await grayLane(t, ['a']);
      for (const name of Object.keys(routes)) {
        const names = await withEvenDraws(4, () =>
          inParallel(8, 1, (i) => t.who(`/${name}`, { canary: i % 2 ? 'gray' : 'no' })),
        );
        expect(tally(names.filter((_, i) => i % 2)), name).toEqual({ g1: 2, g2: 2 });
        expect(tally(names.filter((_, i) => !(i % 2))), name).toEqual({ b1: 2, b2: 2 });
      }
    });

    test("least_conn avoids a busy instance, also from the Service's other Ingresses", async () => {
      const t = stage();
      const slow = holding();
      await t.service('a', [slow]);
      await t.apply(
        t.ingress('a', higress({ 'load-balance': 'least_conn' })),
        t.ingress('b', {}, { path: '/b', to: 'a' }),
      );
      const first = t.who();
      await expect.poll(() => slow.held.length).toBe(1);
      await t.instance('a', 'free');
      await t.apply();
      expect(tally(await inParallel(4, 1, () => t.who('/b')))).toEqual({ free: 4 });
      slow.release();
      expect(await first).toBe('held');
    });

    test.for([
      ['$request_uri', (key) => [`/${key}`]],
      ['$host', (key, host) => ['/', { host: `k${key}.${host}` }]],
      ['$remote_addr', (key) => ['/', { 'x-forwarded-for': `10.0.0.${key}` }]],
      ['$http_x-stage', (key) => ['/', { 'x-stage': key }]],
      ['$arg_x-stage', (key) => [`/?x-stage=${key}`]],
    ])('a hash by %s', async ([variable, request]) => {
      const t = stage();
      await t.service('a', ['one', 'two', 'three']);
      await t.apply(t.ingress('a', higress({ 'upstream-hash-by': variable }), { host: `*.${t.host}` }));
      const ask = (key) => {
        const [path, headers] = request(key, t.host);
        return t.who(path, { host: `k.${t.host}`, ...headers });
      };
      const names = await inParallel(20, 1, ask);
      expect(new Set(names).size).toBeGreaterThan(1);
      expect(await inParallel(6, 1, (i) => ask(i >> 1))).toEqual([0, 0, 1, 1, 2, 2].map((key) => names[key]));
    });

    test('cookie affinity', async () => {
      const t = stage();
      await t.service('a', ['one', 'two', 'three']);
      const custom = {
        affinity: 'cookie',
        'affinity-mode': 'balanced',
        'session-cookie-name': 's',
        'session-cookie-path': '/b',
        'session-cookie-max-age': 10,
        'session-cookie-expires': 99,
        'session-cookie-domain': 'test',
        'session-cookie-samesite': 'lax',
        'session-cookie-secure': true,
      };
      await t.apply(
        t.ingress('a', nginx({ affinity: 'cookie' })),
        t.ingress('b', nginx(custom), { path: '/b', to: 'a' }),
      );
      const first = await t.get();
      const [cookie, ...attributes] = first.headers['set-cookie'][0].split('; ');
      expect([cookie.split('=')[0], ...attributes]).toEqual(['INGRESSCOOKIE', 'Path=/', 'HttpOnly']);
      expect(await t.spread(6, '/', { cookie })).toEqual({ [first.json().name]: 6 });
      expect((await t.get('/', { cookie })).headers['set-cookie']).toBeUndefined();
      expect((await t.get('/b')).headers['set-cookie'][0]).toMatch(
        /^s=[\w-]+; Path=\/b; Domain=test; Max-Age=10; SameSite=Lax; HttpOnly; Secure$/,
      );
    });

    test('warmup gives a new instance a growing share', async () => {
      const t = stage();
      await t.service('a', ['old']);
      await t.apply(t.ingress('a', mse({ warmup: 36_000 })));
      await t.get();
      await t.instance('a', 'new');
      await t.apply();
      expect(await t.spread(22)).toEqual({ old: 20, new: 2 });
      const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 36_000_000);
      onTestFinished(() => clock.mockRestore());
      expect(await t.spread(10)).toEqual({ old: 5, new: 5 });
    });

    test.for([
      ['connection-policy-tcp-max-connection', 1],
      ['connection-policy-tcp-max-connection-per-endpoint', 2],
    ])('%s makes requests wait', async ([name, most]) => {
      const t = stage();
      const slow = holding();
      await t.service('a', [slow, slow]);
      await t.apply(t.ingress('a', mse({ [name]: 1 })));
      let arrived = 0;
      t.gateway.usePlugins(() => ({ beforeUpstream: (next) => (flow) => (arrived++, next(flow)) }));
      onTestFinished(() => t.gateway.usePlugins(() => ({})));
      const answers = Promise.all([1, 2, 3, 4].map(() => t.who()));
      await expect.poll(() => arrived).toBe(4);
      for (let served = 0; served < 4; served += most) {
        await expect.poll(() => slow.held.length).toBe(most);
        slow.release();
      }
      expect(await answers).toEqual(Array(4).fill('held'));
    });

    test('a connection serves only so many requests, and otherwise outlives a reload', async () => {
      const t = stage();
      const servers = [echoServer(), echoServer()];
      const [limited, kept] = servers.map(countingConnections);
      await t.service('a', [servers[0]]);
      await t.service('b', [servers[1]]);
      await t.apply(
        t.ingress('a', mse({ 'connection-policy-http-max-request-per-connection': 2 })),
        t.ingress('b', {}, { path: '/b' }),
      );
      await inParallel(6, 1, () => t.get());
      expect(limited.made).toBeGreaterThanOrEqual(3);

      const agent = new Agent({ keepAlive: true });
      onTestFinished(() => agent.destroy());
      const targets = new Set();
      for (const version of ['1', '2']) {
        await t.apply(t.ingress('b', mse({ 'response-header-control-add': `version ${version}` }), { path: '/b' }));
        t.gateway.usePlugins(() => ({
          beforeUpstream: (next) => (flow) => (next(flow), targets.add(flow.endpoint).add(flow.exchange.peer)),
        }));
        expect((await t.get('/b', {}, { agent })).headers.version).toBe(version);
      }
      t.gateway.usePlugins(() => ({}));
      // One instance, with its pool and health, and one client connection.
      expect(targets.size).toBe(2);
      expect(kept.made).toBeGreaterThan(0);
    });
  });

  describe('backend protocols', () => {
    const describeRequest = (request, response) => {
      const { servername, authorized } = request.socket;
      response.end(JSON.stringify({ version: request.httpVersion, servername, authorized }));
    };

    test("HTTP2 and GRPC, by annotation or by the port's name", async () => {
      const t = stage();
      const { port } = await grpcServer(t.scope, { unary: (call, done) => done(null, { got: call.request }) });
      await t.service('talk', [{ port }]);
      await t.service('a', [createHttp2Server(describeRequest)]);
      await t.service('named', [createHttp2Server(describeRequest)], { name: 'http2-api' });
      await t.service('plain', [createServer(describeRequest)]);
      await t.apply(
        t.ingress('talk', nginx({ 'backend-protocol': 'GRPC' }), { path: '/test.Talk' }),
        t.ingress('a', mse({ 'backend-protocol': 'HTTP2' })),
        t.ingress('named', {}, { path: '/named' }),
        t.ingress('plain', nginx({ 'backend-protocol': 'HTTP' }), { path: '/plain' }),
      );
      expect(await unary(grpcClient(t.scope, t.port, t.host), 'hi')).toEqual({ got: 'hi' });
      for (const [path, version] of Object.entries({ '/': '2.0', '/named': '2.0', '/plain': '1.1' }))
        expect((await t.seen(path)).version).toBe(version);
    });

    test('HTTPS, GRPCS and proxy-ssl', async () => {
      const t = stage();
      const [ca, stranger] = [await authority('ca'), await authority('stranger')];
      const options = {
        ...(await ca.issue('inner.test')),
        ca: ca.cert,
        requestCert: true,
        rejectUnauthorized: false,
        allowHTTP1: true,
      };
      await t.service('a', [createSecureServer(options, describeRequest)]);
      const client = await ca.issue('gateway');
      const route = (name, values) => t.route(name, nginx({ 'backend-protocol': 'HTTPS', ...values }));
      const checked = {
        'proxy-ssl-secret': `${t.namespace}/own`,
        'proxy-ssl-verify': 'on',
        'proxy-ssl-name': 'inner.test',
        'proxy-ssl-server-name': 'on',
      };
      await t.apply(
        tlsSecret('own', client, { 'ca.crt': ca.cert }),
        tlsSecret('other', client, { 'ca.crt': stranger.cert }),
        route('https', {}),
        route('grpcs', { 'backend-protocol': 'gRPCS' }),
        route('mutual', checked),
        route('name', { ...checked, 'proxy-ssl-name': 'wrong.test' }),
        route('signer', { ...checked, 'proxy-ssl-secret': 'other' }),
        route('missing', { 'proxy-ssl-secret': 'missing' }),
      );
      expect(await t.seen('/https')).toEqual({ version: '1.1', servername: false, authorized: false });
      expect(await t.seen('/grpcs')).toMatchObject({ version: '2.0' });
      expect(await t.seen('/mutual')).toEqual({ version: '1.1', servername: 'inner.test', authorized: true });
      for (const path of ['/name', '/signer', '/missing']) expect(await t.status(path), path).toBe(503);
    });
  });
}
