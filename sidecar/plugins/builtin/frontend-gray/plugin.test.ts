import { createServer } from 'node:http';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { afterEach, expect, test } from 'vitest';
import { inParallel, tally } from '../../../../test/support/http.js';
import { pluginOf, servePlugins } from '../../../../test/support/plugins.js';
import { Scope } from '../../../../test/support/processes.js';
import { Headers } from '../../../proxy/headers.js';
import { Chooser } from './chooser.js';
import { HtmlInjector } from './html-injector.js';
import { schema } from './schema.js';

const scope = new Scope();
afterEach(scope.close);

const gray = { name: 'beta-user', version: 'gray', enabled: true };
const basic = {
  grayKey: 'userid',
  rules: [
    { name: 'inner-user', grayKeyValue: ['00000001', '00000005'] },
    {
      name: 'beta-user',
      grayKeyValue: ['00000002', '00000003'],
      grayTagKey: 'level',
      grayTagValue: ['level3', 'level5'],
    },
  ],
  baseDeployment: { version: 'base' },
  grayDeployments: [gray],
};
const PAGE = '<!doctype html><html><head><title>é</title></head><body class="a">text</body></html>';
const codings = { gzip: 'gzip gunzip', deflate: 'deflate inflate', br: 'brotliCompress brotliDecompress' };

async function serve(config, more = []) {
  const upstream = createServer(({ url, headers }, response) => {
    const coding = headers['accept-encoding'];
    const body = url.endsWith('404.html') ? '<body>lost</body>' : PAGE;
    response.statusCode = headers.missing && body === PAGE ? 404 : headers['if-none-match'] === '"e"' ? 304 : 200;
    const seen = { 'seen-url': url, 'seen-host': headers.host, 'seen-version': headers['x-higress-tag'] };
    const fields = {
      ...seen,
      'content-type': 'text/html',
      'cache-control': 'public, max-age=60, s-maxage=600',
      etag: '"e"',
    };
    for (const [name, value] of Object.entries(fields)) response.setHeader(name, value);
    if (coding) response.setHeader('content-encoding', coding).end(zlib[`${codings[coding].split(' ')[0]}Sync`](body));
    else response.end(body);
  });
  const bench = await servePlugins(scope, [pluginOf('frontend-gray', config), ...more], { upstream });
  const get = (cookie, path = '/', headers = {}) => bench.send(path, { headers: { cookie, ...headers } });
  return { ...bench, get, version: async (...args) => (await get(...args)).headers['seen-version'] };
}
const cookiesOf = ({ headers }) => headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');

test('an id beyond ASCII is the same user however it is encoded', async () => {
  const { version } = await serve({ ...basic, rules: [{ name: 'beta-user', grayKeyValue: ['Jose\u0301 M'] }] });
  for (const id of ['Jos\xe9 M', 'Jos%C3%A9+M', 'Jose%CC%81%20M']) expect(await version(`userid=${id}`)).toBe('gray');
});

test('users are told apart by id, from a cookie, a header or JSON, and by tag', async () => {
  const { version } = await serve(basic);
  for (const cookie of ['userid=00000002', 'a=b; userid="00000003"', 'level=level3', 'userid=9; level=level5'])
    expect(await version(cookie)).toBe('gray');
  for (const cookie of ['', 'userid=00000001', 'userid=2', 'xuserid=00000002', 'level=level4'])
    expect(await version(cookie)).toBe('base');
  expect([await version('', '/', { userid: '00000002' }), await version('', '/', { 'x-higress-tag': 'gray' })]).toEqual(
    ['gray', 'base'],
  );

  const json = await serve({ ...basic, grayKey: 'appInfo', graySubKey: 'userId' });
  const values = ['{"userId":"00000002"}', encodeURIComponent('{"userId":"00000003"}'), '{"userId":"00000001"}', '{'];
  expect(await Promise.all(values.map((value) => json.version(`appInfo=${value}`)))).toEqual([
    'gray',
    'gray',
    'base',
    'base',
  ]);
});

test('paths are rewritten into the folder of the version', async () => {
  const index = '/mfe/app1/{version}/index.html';
  const rewrite = {
    host: 'bucket.test',
    notFoundUri: '/mfe/app1/dev/404.html',
    indexRouting: { '/app1': index, '/': index },
    fileRouting: { '/': '/mfe/app1/{version}', '/app1/': '/mfe/app1/{version}' },
  };
  const { get } = await serve({
    ...basic,
    rewrite,
    baseDeployment: { version: 'v1.0.0' },
    skippedPathPrefixes: ['/api'],
  });
  const seen = async (path, cookie = '') => (await get(cookie, path)).headers['seen-url'];
  for (const path of ['/app1', '/app123', '/app1/index.html', '/app1/xxx', '/xxxx'])
    expect(await seen(path)).toBe('/mfe/app1/v1.0.0/index.html');
  for (const file of ['/js/a.js', '/js/template/a.js']) {
    for (const prefix of ['', '/app1']) expect(await seen(prefix + file)).toBe(`/mfe/app1/v1.0.0${file}`);
  }
  expect([await seen('/a.js?v=1', 'userid=00000002'), await seen('/api/a.json')]).toEqual([
    '/mfe/app1/gray/a.js?v=1',
    '/api/a.json',
  ]);
  expect((await get('', '/%2e%2e/secret/a.js')).status).toBe(400);
  expect(await get('', '/', { missing: '1' })).toMatchObject({
    status: 404,
    text: expect.stringContaining('<body>lost'),
    headers: { 'seen-host': 'bucket.test' },
  });
});

test('the bucket layout of the guide', async () => {
  const rewrite = {
    indexRouting: { '/app1': '/project-a/app1/{version}/index.html' },
    fileRouting: { '/app1': '/project-a/app1/{version}' },
  };
  const { get } = await serve({
    ...basic,
    rewrite,
    baseDeployment: { version: 'dev' },
    grayDeployments: [{ ...gray, version: '0.0.1' }],
  });
  expect((await get('userid=00000001', '/app1')).headers['seen-url']).toBe('/project-a/app1/dev/index.html');
  expect((await get('userid=00000002', '/app1/a.css')).headers['seen-url']).toBe('/project-a/app1/0.0.1/a.css');
});

test('a weight takes its share, and each user stays on one side', async () => {
  const { version, get } = await serve({
    ...basic,
    rules: basic.rules.slice(0, 1),
    grayDeployments: [{ ...gray, weight: 80 }],
  });
  const share = tally(await inParallel(200, 4, (i) => version(`userid=u${i}`))).gray / 2;
  expect(Math.abs(share - 80)).toBeLessThan(8);
  const first = await get('');
  expect(tally(await inParallel(20, 4, () => version(cookiesOf(first))))).toEqual({
    [first.headers['seen-version']]: 20,
  });
});

test.each(['identity', 'gzip', 'deflate', 'br'])('snippets go into a page in %s', async (coding) => {
  const injection = { head: ['<script>头</script>'], body: { first: ['<p>1', '<p>2'], last: ['<p>3'] } };
  const { get } = await serve({ ...basic, injection, grayDeployments: [{ ...gray, backendVersion: 'canary' }] });
  const { bytes } = await get('userid=00000002', '/', codings[coding] ? { 'accept-encoding': `zstd, ${coding}` } : {});
  expect(String(codings[coding] ? zlib[`${codings[coding].split(' ')[1]}Sync`](bytes) : bytes)).toBe(
    '<!doctype html><html><head><meta name="lanemesh-version" content="gray"><meta name="lanemesh-lane" content="canary">' +
      '<title>é</title><script>头</script></head><body class="a"><p>1\n<p>2text<p>3</body></html>',
  );
});

test.each([
  '<!-- <head> --><HTML><HEAD a=">">①<script>"</head><body>"</script><noscript><img></noscript>②</HEAD><BODY>③<header></header><script>"</body>"</script>④</BODY>',
  '<!doctype html>①<title>a</title>②③<p>text④',
  'no tags①②③④',
])('snippets find their places however a page is cut: %s', (expected) => {
  const page = Buffer.from(expected.replace(/[①-④]/g, ''));
  for (const size of [1, 2, 7, 1000]) {
    const injector = new HtmlInjector(['①', '②', '③', '④']);
    const parts = [];
    for (let at = 0; at < page.length; at += size) parts.push(injector.write(page.subarray(at, at + size)));
    expect(Buffer.concat([...parts, injector.end()]).toString()).toBe(expected);
  }
});

test("a loaded page keeps its version's files through a rollback, until the next load", async () => {
  const { get, version, update } = await serve(basic);
  const cookie = `userid=00000002; ${cookiesOf(await get('userid=00000002'))}`;
  await update([pluginOf('frontend-gray', { ...basic, grayDeployments: [{ ...gray, enabled: false }] })]);
  expect([await version(cookie, '/chunk.js'), await version(cookie, '/')]).toEqual(['gray', 'base']);
  expect(await version('lanemesh-version.frontend-gray=unreleased', '/chunk.js')).toBe('base');
});

test('no cache can take one version for another', async () => {
  const { get, version } = await serve(basic, [pluginOf('proxy-cache', { cache_strategy: 'memory' })]);
  const { headers } = await get('userid=00000002', '/a.js');
  expect(headers).toMatchObject({
    'cache-control': 'private, max-age=60',
    vary: 'Cookie, userid, level',
    etag: '"gray:e"',
  });
  expect(await version('', '/a.js')).toBe('base');
  const revalidate = async (cookie) => (await get(cookie, '/a.js', { 'if-none-match': headers.etag })).status;
  expect([await revalidate('userid=00000002'), await revalidate('')]).toEqual([304, 200]);
  expect(await get('', '/', { 'if-none-match': '"e"' })).toMatchObject({
    status: 200,
    headers: { 'cache-control': 'private, no-cache' },
  });
});

test('no cookie gives a lane to a user whom no rule takes, or a version that is not offered', () => {
  const grayDeployments = [
    { ...gray, backendVersion: 'canary' },
    { name: 'inner-user', version: 'next', enabled: false, backendVersion: 'next' },
  ];
  const config = schema.parse({ ...basic, graySubKey: 'id', grayDeployments });
  const chooser = new Chooser(config, { namespace: 'default', name: 'p', shared: (_, create) => create() });
  const choose = (cookie, kind) => chooser.choose(new Headers(['cookie', cookie]), kind);
  expect(choose('userid={"id":"00000002"}; lanemesh-version.p=gray', 'call').lane).toBe('canary');
  expect(choose('userid={"id":"00000002"}; lanemesh-version.p=base', 'call').lane).toBeUndefined();

  const name = fc.constantFrom(
    'userid',
    'level',
    'lanemesh-version.p',
    'lanemesh-visitor',
    'x-mse-tag',
    '',
    '__proto__',
  );
  const value = fc.oneof(
    fc.constantFrom('gray', 'canary', 'next', '../x', '%', '"', '{"id":"00000001"}'),
    fc.json(),
    fc.string({ unit: 'binary-ascii' }),
  );
  const property = fc.property(
    fc.array(fc.tuple(name, value)),
    fc.constantFrom('load', 'file', 'call'),
    (pairs, kind) => {
      const { version, lane } = choose(pairs.map((pair) => pair.join('=')).join('; '), kind);
      return lane === undefined && ['base', 'gray'].includes(version);
    },
  );
  fc.assert(property, { seed: 7, numRuns: 500 });
});
