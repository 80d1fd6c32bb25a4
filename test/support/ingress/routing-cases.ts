import { describe, expect, test } from 'vitest';
import { lane, laneGroup, onHeader } from '../mesh.js';
import { backend, higress, mse, nginx, withEvenDraws } from './rig.js';

const TAG = 'alicloud.service.tag';

export async function grayLane(t, services, more = {}) {
  const own = (resource) => ({ ...resource, metadata: { ...resource.metadata, namespace: t.namespace } });
  await t.mesh.setResources(
    own(laneGroup('g', { services })),
    own(lane('gray', { group: 'g', match: onHeader('canary', 'gray'), ...more })),
  );
}
export const grayPod = (name) => ({ name, labels: { [TAG]: 'gray' } });

export function routingCases(stage) {
  describe('Ingress v1', () => {
    test('path types and precedence', async () => {
      const t = stage();
      for (const name of ['root', 'prefix', 'deep', 'exact', 'start']) await t.service(name);
      await t.apply(
        t.ingress('root'),
        t.ingress('prefix', {}, { path: '/a/' }),
        t.ingress('deep', {}, { path: '/a/b' }),
        t.ingress('exact', {}, { path: '/a/b', pathType: 'Exact' }),
        t.ingress('start', {}, { path: '/s', pathType: 'ImplementationSpecific' }),
      );
      const expected = {
        '/': 'root',
        '/a': 'prefix',
        '/ab': 'root',
        '/A': 'root',
        '/a/bc': 'prefix',
        '/a/b?x=/y': 'exact',
        '/a/b/': 'deep',
        '/a/b/c': 'deep',
        '/sx': 'start',
      };
      for (const [path, name] of Object.entries(expected)) expect(await t.who(path), path).toBe(name);
      expect(await t.mistakes()).toEqual([]);
    });

    test('wildcard hosts, server-alias, the default backend and named ports', async () => {
      const t = stage();
      for (const name of ['own', 'wild', 'rest']) await t.service(name);
      await t.apply(
        t.ingress('own', nginx({ 'server-alias': `alias-${t.host}, *.more-${t.host}` }), {
          host: `a.${t.host}`,
          path: '/x',
          defaultBackend: backend('rest'),
        }),
        t.ingress('wild', {}, { host: `*.${t.host}`, to: backend('wild', { name: 'http' }) }),
      );
      expect(await t.who('/x', { host: `A.${t.host}:8080` })).toBe('own');
      expect(await t.who('/y', { host: `a.${t.host}` })).toBe('rest');
      expect(await t.who('/x', { host: `b.${t.host}` })).toBe('wild');
      expect(await t.who('/x', { host: `c.b.${t.host}` })).toBe('rest');
      expect(await t.who('/x', { host: `alias-${t.host}` })).toBe('own');
      expect(await t.who('/x', { host: `w.more-${t.host}` })).toBe('own');
    });

    test('an ExternalName, a mesh service, an instance that is not ready and a wrong port', async () => {
      const t = stage();
      const [port] = await t.service('a', ['ready', { name: 'unready', ready: false }]);
      await t.mesh.register({ namespace: t.namespace, service: 'sc-A', port });
      await t.apply(
        {
          apiVersion: 'v1',
          kind: 'Service',
          metadata: { name: 'out' },
          spec: { type: 'ExternalName', externalName: 'localhost' },
        },
        t.ingress('a'),
        t.ingress('out', {}, { path: '/out', to: backend('out', { number: port }) }),
        t.ingress('sc-a', {}, { path: '/mesh' }),
        t.ingress('wrong', {}, { path: '/wrong', to: backend('a', { number: 81 }) }),
      );
      expect(await t.spread(4)).toEqual({ ready: 4 });
      expect([await t.who('/out'), await t.who('/mesh'), await t.who('/wrong')]).toEqual(['ready', 'ready', 503]);
      expect(await t.mistakes()).toEqual([expect.stringContaining('has no port 81')]);
    });

    test('lanes go by pod labels, and their rules see the normal path', async () => {
      const t = stage();
      await t.service('a', ['base', grayPod('gray')]);
      await t.apply(t.ingress('a'));
      await grayLane(t, ['a'], { routes: [{ pathPrefix: '/shop' }] });
      expect(await t.spread(4, '/shop', { 'x-mse-tag': 'gray' })).toEqual({ base: 4 });
      expect(await t.seen('/x/..//%73hop?q=//', { canary: 'gray' })).toMatchObject({
        name: 'gray',
        url: '/shop?q=//',
        headers: { 'x-mse-tag': 'gray' },
      });
      expect(await t.who('/shop/../other', { canary: 'gray' })).toBe('base');
    });

    test('a bad Ingress is reported, and leaves the others alone', async () => {
      const t = stage();
      await t.service('a');
      await t.apply(
        t.ingress('a'),
        t.ingress('b', nginx({ 'configuration-snippet': 'more_set_headers "a: b";', 'proxy-body-size': 'big' }), {
          path: '/b',
          to: 'a',
        }),
        t.ingress('c', nginx({ 'use-regex': true }), { path: '/c/(?!x)', pathType: 'ImplementationSpecific', to: 'a' }),
        t.ingress('d', nginx({ canary: 'ture', 'canary-weight': 100 }), { to: 'missing' }),
      );
      expect([await t.who('/'), await t.who('/b'), await t.who('/c/y')]).toEqual(['a', 'a', 503]);
      const report = (await t.mistakes()).join('\n');
      for (const words of [/snippet.*use request-header-control/, /"big" is not a size/, /no look-around/, /"ture"/])
        expect(report).toMatch(words);
    });
  });

  describe('canaries', () => {
    const canary = (t, name, values) => t.ingress(name, mse({ canary: true, ...values }));

    test('header, then query, then cookie, then weight', async () => {
      const t = stage();
      for (const name of ['main', 'a', 'b', 'c', 'd']) await t.service(name);
      await t.apply(
        t.ingress('main'),
        canary(t, 'a', { 'canary-by-header': 'X-A', 'canary-by-cookie': 'a', 'canary-weight': 100 }),
        canary(t, 'b', {
          'canary-by-header': 'v',
          'canary-by-header-value': 'b',
          'canary-by-query': 'v',
          'canary-by-query-value': 'b b',
        }),
        canary(t, 'c', {
          'canary-by-header': 'v',
          'canary-by-header-pattern': 'c\\d',
          'canary-by-cookie': 'v',
          'canary-by-cookie-value': 'c',
        }),
        canary(t, 'd', {
          'canary-by-query': 'v',
          'canary-by-query-pattern': '^d',
          'canary-by-cookie': 'v',
          'canary-by-cookie-pattern': 'd+',
        }),
      );
      for (const [path, headers, name] of [
        ['/', {}, 'a'],
        ['/', { 'x-a': 'never' }, 'main'],
        ['/', { cookie: 'a=never' }, 'main'],
        ['/', { 'x-a': 'always', cookie: 'a=never' }, 'a'],
        ['/', { 'x-a': 'never', cookie: 'a=always' }, 'main'],
        ['/', { v: 'b', cookie: 'a=always' }, 'b'],
        ['/?v=b+b', { v: 'xc1x' }, 'c'],
        ['/?v=b+b', { v: 'other', cookie: 'v=c' }, 'b'],
        ['/?v=dx', {}, 'd'],
        ['/?v=xd', { cookie: 'v=c' }, 'c'],
        ['/', { cookie: 'v=add' }, 'd'],
      ]) {
        expect(await t.who(path, headers), JSON.stringify([path, headers])).toBe(name);
      }
    });

    test('weights are exact fractions, and a canary with no instance is passed over', async () => {
      const t = stage();
      for (const name of ['main', 'a', 'b']) await t.service(name);
      await t.apply(
        t.ingress('main'),
        canary(t, 'a', { 'canary-weight': 5, 'canary-weight-total': 1000 }),
        canary(t, 'b', { 'canary-weight': 30 }),
        canary(t, 'gone', { 'canary-weight': 10 }),
      );
      expect(await withEvenDraws(200, () => t.spread(200))).toEqual({ a: 1, b: 60, main: 139 });
    });

    test("a canary has the main route's rewrite and access rules, and its own headers and lane", async () => {
      const t = stage();
      await t.service('main');
      await t.service('next', [grayPod('next')]);
      const rules = {
        'rewrite-target': '/new',
        'denylist-source-range': '10.0.0.1',
        'request-header-control-add': 'stage production',
      };
      await t.apply(
        t.ingress('main', nginx(rules)),
        canary(t, 'next', { 'canary-by-header': 'c', 'request-header-control-add': 'stage gray' }),
      );
      expect(await t.seen('/', { c: 'always' })).toMatchObject({
        name: 'next',
        url: '/new',
        headers: { stage: 'gray', 'x-mse-tag': 'gray' },
      });
      expect((await t.seen()).headers.stage).toBe('production');
      expect(await t.status('/', { c: 'always', 'x-forwarded-for': '10.0.0.1' })).toBe(403);
    });

    test('destination', async () => {
      const t = stage();
      for (const name of ['a', 'b']) await t.service(name);
      await t.apply(t.ingress('other', mse({ destination: `60% a.${t.namespace}.svc.cluster.local:80\n40% b\n` })));
      expect(await withEvenDraws(10, () => t.spread(10))).toEqual({ a: 6, b: 4 });
    });

    test('subsets', async () => {
      const t = stage();
      const blue = { name: 'blue', labels: { 'opensergo.io/canary-blue': 'blue', version: 'v2' } };
      await t.service('a', ['plain', blue, grayPod('gray')]);
      const route = (name, values) => t.route(name, mse(values));
      await t.apply(
        route('base', { 'service-subset': '' }),
        route('blue', { 'service-subset': 'blue' }),
        route('gray', { 'service-subset': 'gray' }),
        route('labels', { 'service-subset': 'any', 'subset-labels': 'version: v2' }),
        route('none', { 'service-subset': 'red' }),
      );
      for (const [path, names] of Object.entries({
        '/base': { plain: 4 },
        '/blue': { blue: 4 },
        '/labels': { blue: 4 },
        '/none': { plain: 2, blue: 2 },
      })) {
        expect(await t.spread(4, path), path).toEqual(names);
      }
      expect(await t.seen('/gray')).toMatchObject({ name: 'gray', headers: { 'x-mse-tag': 'gray' } });
    });
  });

  describe('rewrites and redirects', () => {
    test('use-regex, rewrite-target and upstream-vhost', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, annotations, path, pathType = 'ImplementationSpecific') =>
        t.ingress(name, annotations, { path, pathType, to: 'a' });
      await t.apply(
        route('groups', nginx({ 'rewrite-target': '/$2', 'upstream-vhost': 'inner.test' }), '/v1(/|$)(.*)'),
        route('regex', higress({ 'use-regex': true }), '/n/[0-9]+$'),
        route('whole', nginx({ 'rewrite-target': '/new?from=$host' }), '/old', 'Prefix'),
        route('part', higress({ 'rewrite-target': '/new' }), '/was', 'Prefix'),
        route('files', nginx({ 'rewrite-target': '/files/$1' }), '/static(.*)'),
        route('plain', {}, '/p.q', 'Prefix'),
      );
      expect(await t.seen('/V1/a%20b%2Fc?q=1')).toMatchObject({
        url: '/a%20b%2Fc?q=1',
        headers: { host: 'inner.test', 'x-forwarded-host': t.host },
      });
      expect((await t.seen('/v1')).url).toBe('/');
      expect((await t.seen('/old/x?q')).url).toBe(`/new?from=${t.host}&q`);
      expect((await t.seen('/was/x?q')).url).toBe('/new/x?q');
      for (const [path, status] of Object.entries({
        '/n/12': 200,
        '/n/1x': 404,
        '/N/12': 404,
        '/v1x': 404,
        '/pxq': 404,
        '/static../key': 400,
      })) {
        expect(await t.status(path), path).toBe(status);
      }
    });

    test('permanent and temporal redirects, and app-root', async () => {
      const t = stage();
      const route = (name, values) => t.ingress(name, nginx(values), { path: `/${name}` });
      await t.apply(
        route('a', { 'permanent-redirect': 'https://new.test$request_uri', 'app-root': '/start' }),
        route('b', { 'permanent-redirect': 'https://new.test/', 'permanent-redirect-code': 308 }),
        route('c', { 'temporal-redirect': 'http://soon.test/' }),
        route('d', { 'temporal-redirect': 'http://soon.test/', 'temporal-redirect-code': 307 }),
      );
      const expected = {
        '/a?q': '301 https://new.test/a?q',
        '/b': '308 https://new.test/',
        '/c': '302 http://soon.test/',
        '/d': '307 http://soon.test/',
        '/': '302 /start',
      };
      for (const [path, answer] of Object.entries(expected)) {
        const { status, headers } = await t.get(path);
        expect(`${status} ${headers.location}`).toBe(answer);
      }
    });

    test('redirects to HTTPS', async () => {
      const t = stage();
      await t.service('a');
      const rows = [
        [{}, true, 308],
        [{}, false, 200],
        [nginx({ 'ssl-redirect': false }), true, 200],
        [nginx({ 'ssl-redirect': true }), false, 200],
        [nginx({ 'force-ssl-redirect': true }), false, 308],
        [higress({ timeout: 60 }), true, 200],
        [higress({ 'ssl-redirect': true }), false, 308],
      ];
      const hostOf = (i) => `h${i}.${t.host}`;
      await t.apply(
        ...rows.map(([annotations, tls], i) =>
          t.ingress(`i${i}`, annotations, { host: hostOf(i), to: 'a', tls: tls ? [{ hosts: [hostOf(i)] }] : [] }),
        ),
      );
      for (const [i, [, , status]] of rows.entries())
        expect(await t.status('/', { host: hostOf(i) }), `row ${i}`).toBe(status);
      expect((await t.get('/x?q', { host: `${hostOf(0)}:8080` })).headers.location).toBe(`https://${hostOf(0)}/x?q`);
      expect(await t.status('/', { host: hostOf(4), 'x-forwarded-proto': 'https' })).toBe(200);
      expect(await t.status('/.well-known/acme-challenge/x', { host: hostOf(0) })).toBe(200);
    });
  });

  describe('headers', () => {
    test('CORS', async () => {
      const t = stage();
      await t.service('a', [(_, response) => response.setHeader('access-control-allow-origin', '*').end()]);
      const narrow = {
        'enable-cors': true,
        'cors-allow-origin': 'example.com, https://*.shop.test',
        'cors-allow-methods': 'GET,POST',
        'cors-allow-headers': 'X-Foo',
        'cors-expose-headers': 'X-Bar',
        'cors-allow-credentials': false,
        'cors-max-age': 60,
      };
      await t.apply(
        t.ingress('a', higress(narrow)),
        t.ingress('b', nginx({ 'enable-cors': true }), { path: '/b', to: 'a' }),
      );
      const grants = async (path, origin, method = 'GET') => {
        const { headers } = await t.get(path, { origin, 'access-control-request-method': 'POST' }, { method });
        return Object.fromEntries(
          Object.entries(headers).flatMap(([name, value]) =>
            name.startsWith('access-control-') ? [[name.slice(15), value]] : [],
          ),
        );
      };
      const simple = { 'allow-origin': 'http://example.com', 'expose-headers': 'X-Bar' };
      expect(await grants('/', 'http://example.com')).toEqual(simple);
      expect(await grants('/', 'http://example.com', 'OPTIONS')).toEqual({
        ...simple,
        'allow-methods': 'GET,POST',
        'allow-headers': 'X-Foo',
        'max-age': '60',
      });
      expect(await grants('/', 'https://a.shop.test')).toHaveProperty('allow-origin');
      for (const origin of ['https://example.com.evil.test', 'https://exampleXcom', 'http://a.shop.test'])
        expect(await grants('/', origin)).toEqual({});
      expect(await grants('/b', 'https://any.test')).toEqual({ 'allow-origin': '*', 'allow-credentials': 'true' });
      expect((await t.get()).headers.vary).toBe('Origin');
    });

    test('header control', async () => {
      const t = stage();
      await t.service('a', [
        (request, response) =>
          response.writeHead(200, { one: '1', two: '2', three: '3' }).end(JSON.stringify(request.headers)),
      ]);
      const rules = {
        'request-header-control-add': 'one added\nlink: http://a.test/ b\n',
        'request-header-control-update': 'Two: "new"\nx-mse-tag blue',
        'request-header-control-remove': 'three, four',
        'response-header-control-add': 'one: added',
        'response-header-control-update': 'two new',
        'response-header-control-remove': 'Three',
      };
      await t.apply(t.ingress('a', mse(rules)));
      const answer = await t.get('/', { one: '1', two: '2', three: '3' });
      for (const headers of [answer.json(), answer.headers]) {
        expect([headers.one, headers.two, headers.three]).toEqual(['1, added', 'new', undefined]);
      }
      expect(answer.json()).toMatchObject({ link: 'http://a.test/ b', baggage: `${TAG}=blue` });
    });
  });
}
