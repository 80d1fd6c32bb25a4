import { describe, expect, test } from 'vitest';
import { from, mse, nginx, secret } from './rig.js';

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

export function accessCases(stage) {
  describe('access', () => {
    test('route and domain lists', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, values) => t.route(name, mse(values));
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
}
