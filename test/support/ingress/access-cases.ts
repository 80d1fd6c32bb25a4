import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { authority } from '../certificates.js';
import { higress, holding, mse, nginx, secret, tlsSecret } from './rig.js';

const from = (address) => ({ 'x-forwarded-for': address });
const basic = (credentials) => ({ authorization: `Basic ${Buffer.from(credentials).toString('base64')}` });

/** Of "open sesame", made by OpenSSL, libxcrypt and Python's hashlib. */
const HASHES = {
  bcrypt: '$2y$05$abcdefghijklmnopqrstuupx2xBUC4954936wVIjyyPHmUBFu0wCW',
  apr1: '$apr1$saltsalt$HIDXe7D36X22w1CH4M1cQ.',
  md5: '$1$saltsalt$Yo6tRKYGO/jWyb1etwHDS/',
  sha1: '{SHA}W8r/fyL/UzygmbNAjq2HbA67qac=',
  ssha: '{SSHA}hN5uxFJUEWCPg56kk42tnVCdJ61zYWx0',
  sha256: '$5$saltsalt$yrhPKxCqiWcCE9h0g86j6Ugz7SDFdFm.BjU.d8RaQnC',
  sha512: '$6$rounds=1000$abc$T/VoLjX2QrHMGse5qGcGKXqZAM4/7BRMew5D44u0FfFVnTVZMxQu6mVPThREVK4UbnACKwrKl1LmLEfHrdaya/',
};

/** Stops the clock that fills token buckets, and gives the function that moves it on. */
function stopClock() {
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  return (ms) => (now += ms);
}

async function handshake(t, options) {
  const socket = connect({
    host: '127.0.0.1',
    port: t.tlsPort,
    servername: t.host,
    rejectUnauthorized: false,
    ...options,
  });
  try {
    await once(socket, 'secureConnect');
    return {
      version: socket.getProtocol(),
      cipher: socket.getCipher().name,
      name: socket.getPeerCertificate().subject.CN,
    };
  } catch {
    return 'refused';
  } finally {
    socket.destroy();
  }
}

export function accessCases(stage) {
  describe('limits', () => {
    test('for each replica and for each client', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, annotations) => t.ingress(name, annotations, { path: `/${name}`, to: 'a' });
      await t.apply(
        route('rps', higress({ 'route-limit-rps': 1 })),
        route('rpm', mse({ 'route-limit-rpm': 2, 'route-limit-burst-multiplier': 2 })),
        route(
          'client',
          nginx({ 'limit-rps': 1, 'limit-rpm': 100, 'limit-burst-multiplier': 3, 'limit-whitelist': '10.1.0.0/16' }),
        ),
      );
      const pass = stopClock();
      expect(await t.spread(7, '/rps')).toEqual({ a: 5, 429: 2 });
      expect(await t.spread(7, '/rpm')).toEqual({ a: 4, 429: 3 });
      expect((await t.get('/rpm')).text).toBe('local_rate_limited');
      for (const client of ['10.0.0.1', '10.0.0.2'])
        expect(await t.spread(4, '/client', from(client))).toEqual({ a: 3, 503: 1 });
      expect(await t.spread(4, '/client', from('10.1.0.1'))).toEqual({ a: 4 });
      pass(2100);
      expect(await t.spread(4, '/rps')).toEqual({ a: 2, 429: 2 });
      expect(await t.status('/rpm')).toBe(429);
    });

    test('rate-limit and its answers', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, values) =>
        t.ingress(name, mse({ 'rate-limit': 2, ...values }), { path: `/${name}`, to: 'a' });
      await t.apply(
        route('plain', {}),
        route('custom', {
          'rate-limit-fallback-custom-response-code': 503,
          'rate-limit-fallback-custom-response-body-type': 'json',
          'rate-limit-fallback-custom-response-body': '{"error":"busy"}',
        }),
        route('away', { 'rate-limit-fallback-redirect-url': 'https://queue.test/' }),
      );
      stopClock();
      for (const [path, answer] of Object.entries({
        '/plain': { status: 429, text: 'sentinel rate limited' },
        '/custom': {
          status: 503,
          text: '{"error":"busy"}',
          headers: { 'content-type': 'application/json; charset=UTF-8' },
        },
        '/away': { status: 302, headers: { location: 'https://queue.test/' } },
      })) {
        expect(await t.spread(2, path)).toEqual({ a: 2 });
        expect(await t.get(path)).toMatchObject(answer);
      }
    });

    test.for([
      [
        {
          'concurrency-limit': 1,
          'concurrency-limit-fallback-custom-response-code': 509,
          'concurrency-limit-fallback-custom-response-body-type': 'text',
          'concurrency-limit-fallback-custom-response-body': 'later',
        },
        { status: 509, text: 'later' },
      ],
      [{ 'concurrency-limit': 1, 'concurrency-limit-fallback-redirect-url': '/queue' }, { status: 302 }],
      [{ 'limit-connections': 1 }, { status: 503 }],
    ])('requests under way at once (%#)', async ([values, refusal]) => {
      const t = stage();
      const slow = holding();
      await t.service('a', [slow]);
      await t.apply(t.ingress('a', mse(values)));
      for (let round = 0; round < 2; round++) {
        const first = t.who();
        await expect.poll(() => slow.held.length).toBe(1);
        expect(await t.get()).toMatchObject(refusal);
        slow.release();
        expect(await first).toBe('held');
      }
    });

    test('proxy-body-size', async () => {
      const t = stage();
      await t.service('a');
      await t.apply(t.ingress('a', nginx({ 'proxy-body-size': '1k' })));
      for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
        const post = (size) => t.status('/', headers, { method: 'POST', body: 'x'.repeat(size) });
        expect([await post(1024), await post(1025)]).toEqual([200, 413]);
      }
    });
  });

  describe('access', () => {
    test('route and domain lists', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, values) => t.ingress(name, mse(values), { path: `/${name}`, to: 'a' });
      await t.apply(
        route('domain', {
          'domain-whitelist-source-range': '10.0.0.0/8, 2001:db8::/32',
          'domain-blacklist-source-range': '10.9.0.0/16',
        }),
        route('other', {}),
        route('white', {
          'whitelist-source-range': '192.168.0.0/24,10.9.0.1',
          'blacklist-source-range': '192.168.0.7',
        }),
        route('allow', {
          'allowlist-source-range': '::/0',
          'denylist-source-range': 'fd00::/8',
          'blacklist-source-range': '2001:db8::1',
        }),
      );
      for (const [path, client, status] of [
        ['/other', '10.1.1.1', 200],
        ['/other', '2001:DB8::1', 200],
        ['/other', '10.9.0.1', 403],
        ['/other', '10.1.1.1, 11.0.0.1', 403],
        ['/other', '11.0.0.1, 10.1.1.1:5000, 127.0.0.1', 200],
        ['/other', 'nonsense', 403],
        ['/white', '10.9.0.1', 200],
        ['/white', '10.1.1.1', 403],
        ['/white', '192.168.0.7', 403],
        ['/allow', '2001:db8::1', 200],
        ['/allow', 'fd00::1', 403],
      ]) {
        expect(await t.status(path, from(client)), `${client} ${path}`).toBe(status);
      }
    });

    test("no spelling of a path gets round its route's rules", async () => {
      const t = stage();
      await t.service('a');
      await t.apply(
        t.ingress('a'),
        t.ingress('admin', nginx({ 'whitelist-source-range': '10.0.0.1' }), { path: '/admin', to: 'a' }),
      );
      for (const path of [
        '//admin',
        '/x/../admin',
        '/./admin/',
        '/%61dmin',
        '/x/%2e%2E/admin',
        '/../admin',
        '/admin%2Fx',
        '/admin;x/y',
        '/;/admin',
        '/admin\\x',
      ]) {
        expect(await t.status(path), path).toBe(403);
      }
      for (const path of ['/x/..%2Fadmin', '/x/..;/admin', '/x/..%5cadmin', '/admin%00', '/admin#x', '/%zz'])
        expect(await t.status(path), path).toBe(400);
      for (const path of ['/group%2Fproject', '/a;b=c', '/caf%C3%A9', '/.well-known/x', '/100%25'])
        expect((await t.seen(path)).url).toBe(path);
    });

    test('a route whose access rule cannot be applied refuses traffic', async () => {
      const t = stage();
      await t.service('a');
      const rules = [
        { 'whitelist-source-range': '10.0.0.0/33' },
        { 'whitelist-source-ranges': '10.0.0.0/8' },
        { 'auth-type': 'digest', 'auth-secret': 'users' },
        { 'auth-type': 'basic', 'auth-secret': 'missing' },
        { 'auth-url': 'http://$http_x_server/' },
        { 'server-snippet': 'deny all;' },
      ];
      await t.apply(
        t.ingress('a'),
        ...rules.map((values, i) => t.ingress(`r${i}`, nginx(values), { path: `/${i}`, to: 'a' })),
      );
      for (const i of rules.keys()) expect(await t.status(`/${i}`), JSON.stringify(rules[i])).toBe(503);
      expect(await t.mistakes()).toHaveLength(rules.length);
      expect(await t.who()).toBe('a');
    });

    test('basic authentication', async () => {
      const t = stage();
      await t.service('a');
      const lines = Object.entries(HASHES).map((entry) => `${entry.join(':')}\r\n`);
      await t.apply(
        secret('file', { auth: `# users\n${lines.join('')}` }),
        secret('map', { ann: HASHES.apr1, bob: 'open:sesame' }),
        t.ingress('a', nginx({ 'auth-type': 'basic', 'auth-secret': 'file', 'auth-realm': 'The "shop"' })),
        t.ingress(
          'b',
          mse({ 'auth-type': 'basic', 'auth-secret': `${t.namespace}/map`, 'auth-secret-type': 'auth-map' }),
          { path: '/b', to: 'a' },
        ),
      );
      expect(await t.get()).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Basic realm="The \\"shop\\""' },
      });
      for (const [user, hash] of Object.entries(HASHES)) {
        const statuses = [];
        for (const password of ['open sesame', 'open sesame', 'wrong', hash])
          statuses.push(await t.status('/', basic(`${user}:${password}`)));
        expect(statuses, user).toEqual([200, 200, 401, 401]);
      }
      expect((await t.seen('/b', basic('bob:open:sesame'))).headers.authorization).toBeUndefined();
      expect(await t.status('/b', basic('ann:open sesame'))).toBe(200);
      await t.apply(secret('map', { bob: 'changed' }));
      expect(await t.status('/b', basic('ann:open sesame'))).toBe(401);
    });

    test('external authentication', async () => {
      const t = stage();
      await t.service('a');
      const [port] = await t.service('auth', [
        ({ method, headers }, response) => {
          const fields = {
            'x-user': `${method} ${headers['x-original-url']}`,
            'x-secret': 'no',
            'set-cookie': 'fresh=1',
            'www-authenticate': 'Bearer',
          };
          response.writeHead(Number(headers.verdict), fields).end();
        },
      ]);
      const url = `http://127.0.0.1:${port}/check`;
      await t.apply(
        t.ingress('a', nginx({ 'auth-url': url, 'auth-method': 'POST', 'auth-response-headers': 'X-User, X-Role' })),
        t.ingress(
          'b',
          nginx({ 'auth-url': url, 'auth-signin': 'https://$host/login', 'auth-signin-redirect-param': 'back' }),
          { path: '/b', to: 'a' },
        ),
      );
      const answer = await t.get(
        '/x?q',
        { verdict: 200, 'x-user': 'forged', 'x-role': 'forged' },
        { method: 'PUT', body: 'kept' },
      );
      const { headers, body } = answer.json();
      expect([headers['x-user'], headers['x-role'], headers['x-secret'], body]).toEqual([
        `POST http://${t.host}/x?q`,
        undefined,
        undefined,
        'kept',
      ]);
      expect(answer.headers['set-cookie']).toEqual(['fresh=1']);
      expect(await t.get('/', { verdict: 401 })).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Bearer' },
      });
      expect([await t.status('/', { verdict: 403 }), await t.status('/', { verdict: 302 })]).toEqual([403, 500]);
      expect((await t.get('/b', { verdict: 401 })).headers.location).toBe(
        `https://${t.host}/login?back=http%3A%2F%2F${t.host}%2Fb`,
      );
    });
  });

  describe('TLS', () => {
    test('certificates go by SNI, carry HTTP/2, and are replaced under an open connection', async () => {
      const t = stage();
      const ca = await authority('ca');
      const wildcard = `*.${t.host}`;
      await t.service('a');
      await t.apply(
        tlsSecret('own', await ca.issue(t.host)),
        tlsSecret('wild', await ca.issue(wildcard)),
        t.ingress('a', nginx({ 'server-alias': `alias-${t.host}` }), {
          tls: [
            { hosts: [t.host], secretName: 'own' },
            { hosts: [wildcard], secretName: 'wild' },
          ],
        }),
      );
      expect((await t.getSecure('/', { ca: ca.cert })).json().headers).toMatchObject({
        'x-forwarded-proto': 'https',
        'x-forwarded-port': '443',
      });
      expect(await handshake(t, { servername: `x.${t.host}` })).toMatchObject({ name: wildcard });
      expect(await handshake(t, { servername: `alias-${t.host}` })).toMatchObject({ name: t.host });
      expect(await handshake(t, { servername: 'unknown.test' })).toBe('refused');

      const session = connectHttp2(`https://127.0.0.1:${t.tlsPort}`, { servername: t.host, ca: ca.cert });
      onTestFinished(() => session.destroy());
      const status = async () =>
        (await once(session.request({ ':authority': t.host }).resume(), 'response'))[0][':status'];
      expect(await status()).toBe(200);
      await t.apply(tlsSecret('own', await ca.issue('renewed', t.host)));
      expect(await handshake(t)).toMatchObject({ name: 'renewed' });
      expect(await status()).toBe(200);
      await t.apply(tlsSecret('own', { cert: 'broken', key: 'broken' }));
      expect(await handshake(t)).toMatchObject({ name: 'renewed' });
      expect(await t.mistakes()).toEqual([expect.stringContaining('does not hold a certificate')]);
    });

    test('a WebSocket and a large body cross TLS', async () => {
      const t = stage();
      const ca = await authority('ca');
      const server = createServer((request, response) => request.pipe(response));
      new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
      await t.service('a', [server]);
      const limits = nginx({ 'proxy-read-timeout': 600, 'proxy-send-timeout': 600, 'enable-cors': true });
      await t.apply(tlsSecret('tls', await ca.issue(t.host)), t.ingress('a', limits, { tls: [{ secretName: 'tls' }] }));
      const tls = { servername: t.host, ca: ca.cert };

      const socket = new WebSocket(`wss://127.0.0.1:${t.tlsPort}/`, { ...tls, headers: { host: t.host } });
      await once(socket, 'open');
      socket.send('hello');
      expect(String((await once(socket, 'message'))[0])).toBe('hello');
      socket.close();
      await once(socket, 'close');

      const body = randomBytes(4 << 20);
      const createConnection = () => connect({ host: '127.0.0.1', port: t.tlsPort, ...tls });
      const { bytes } = await t.get('/', {}, { agent: undefined, createConnection, method: 'POST', body });
      expect(bytes.equals(body)).toBe(true);
    });

    test('versions and ciphers are set for each host', async () => {
      const t = stage();
      const cipher = 'ECDHE-ECDSA-AES256-GCM-SHA384';
      const hosts = {
        usual: {},
        old: higress({
          'tls-min-protocol-version': 'TLSv1.0',
          'tls-max-protocol-version': 'TLSv1.2',
          'ssl-cipher': `${cipher},ECDHE-ECDSA-AES128-SHA`,
        }),
        new: mse({ 'tls-min-protocol-version': 'TLSv1.3' }),
        one: nginx({ 'ssl-ciphers': `${cipher}:!aNULL` }),
      };
      const named = (name) => ({ servername: `${name}.${t.host}` });
      await t.service('a');
      await t.apply(
        tlsSecret('wild', await (await authority('ca')).issue(`*.${t.host}`)),
        ...Object.entries(hosts).map(([name, values]) =>
          t.ingress(name, values, { host: named(name).servername, to: 'a', tls: [{ secretName: 'wild' }] }),
        ),
      );
      const tls10 = { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'ALL:@SECLEVEL=0' };
      expect(await handshake(t, { ...named('usual'), ...tls10 })).toBe('refused');
      expect(await handshake(t, { ...named('old'), ...tls10 })).toMatchObject({ version: 'TLSv1' });
      expect(await handshake(t, named('old'))).toMatchObject({ version: 'TLSv1.2', cipher });
      expect(await handshake(t, { ...named('new'), maxVersion: 'TLSv1.2' })).toBe('refused');
      expect(
        await handshake(t, { ...named('one'), maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' }),
      ).toBe('refused');
      const through = async (name, host) =>
        (await t.getSecure('/', { ...named(name), rejectUnauthorized: false }, { host: named(host).servername }))
          .status;
      expect([await through('old', 'old'), await through('old', 'new'), await through('old', 'usual')]).toEqual([
        200, 421, 421,
      ]);
    });

    test('client certificates', async () => {
      const t = stage();
      const [ca, stranger] = [await authority('ca'), await authority('stranger')];
      const [open, either] = [`open.${t.host}`, `either.${t.host}`];
      const tls = [{ secretName: 'tls' }];
      await t.service('a');
      await t.apply(
        tlsSecret('tls', await ca.issue(t.host, open, either)),
        secret('tls-cacert', { cacert: ca.cert }),
        t.ingress('a', higress({ 'auth-tls-secret': 'tls-cacert', 'auth-tls-pass-certificate-to-upstream': true }), {
          tls,
        }),
        t.ingress('same-host', {}, { path: '/b', to: 'a' }),
        t.ingress('open', {}, { host: open, to: 'a', tls }),
        t.ingress('either', nginx({ 'auth-tls-secret': 'tls-cacert', 'auth-tls-verify-client': 'optional' }), {
          host: either,
          to: 'a',
          tls,
        }),
      );
      const ask = (options, headers, path = '/') => t.getSecure(path, { ca: ca.cert, ...options }, headers);
      const ann = await ca.issue('ann');
      const { headers } = (await ask(ann, { 'ssl-client-subject-dn': 'CN=root' })).json();
      expect([headers['ssl-client-subject-dn'], decodeURIComponent(headers['ssl-client-cert'])]).toEqual([
        'CN=ann',
        ann.cert,
      ]);
      expect((await ask({})).status).toBe(403);
      expect((await ask({}, {}, '/b')).status).toBe(403);
      expect((await ask(await stranger.issue('ann'))).status).toBe(403);
      expect((await ask({ servername: open })).status).toBe(421);
      expect(await t.status('/', { 'x-forwarded-proto': 'https' })).toBe(403);
      expect((await ask({ servername: either }, { host: either })).json().headers['ssl-client-verify']).toBe('NONE');
    });
  });
}
