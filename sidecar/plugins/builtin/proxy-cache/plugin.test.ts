import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { echoServer, metricSum, tally } from '../../../../test/support/http.js';
import { pluginOf, servePlugins } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';

const scope = scopeForEachTest();

const memory = { cache_strategy: 'memory', cache_zone: 'memory_cache', cache_ttl: 10 };
const later = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);

/** The upstream numbers its answers. Its query sets their headers, `status` and `size`; with `hold` they wait. */
async function serve(config = {}, options = {}) {
  vi.useFakeTimers({ toFake: ['Date'] });
  const asked = [];
  const upstream = createServer((request, response) => {
    const {
      status = 200,
      size = 0,
      hold,
      reset,
      ...headers
    } = Object.fromEntries(new URL(request.url, 'http://a').searchParams);
    const body = String(asked.length + 1).padEnd(Number(size));
    const answer = () => response.writeHead(Number(status), { date: new Date().toUTCString(), ...headers }).end(body);
    asked.push(answer);
    if (reset) request.socket.destroy();
    else if (!hold) answer();
  });
  const bench = await servePlugins(scope, [pluginOf('proxy-cache', config)], { upstream, ...options });
  const status = async (path, request?) => (await bench.send(path, request)).headers['apisix-cache-status'];
  const twice = async (path, request?) => `${await status(path, request)} ${await status(path, request)}`;
  return { ...bench, asked, status, twice };
}

test.each([{ cache_strategy: 'disk' }, memory])('$cache_strategy: miss, hit, expiry and purge', async (config) => {
  const { twice, send, status } = await serve(config);
  expect(await twice('/anything')).toBe('MISS HIT');
  later(11);
  expect(await twice('/anything')).toBe('EXPIRED HIT');
  expect((await send('/anything')).text).toBe('2');
  const purge = async () => (await send('/anything', { method: 'PURGE' })).status;
  expect([await purge(), await purge(), await status('/anything')]).toEqual([200, 404, 'MISS']);
});

test('no_cache and cache_bypass', async () => {
  const { twice, status } = await serve({
    no_cache: ['$arg_no_cache', '$http_no_cache', '$upstream_http_skip'],
    cache_bypass: ['$arg_bypass', '$http_bypass'],
  });
  expect(await twice('/anything?no_cache=1')).toBe('EXPIRED EXPIRED');
  expect(await twice('/anything?no_cache=0')).toBe('MISS HIT');
  expect(await twice('/anything', { headers: { no_cache: '1' } })).toBe('EXPIRED EXPIRED');
  expect(await twice('/anything?skip=1')).toBe('MISS MISS');
  expect(await twice('/anything?bypass=1')).toBe('BYPASS BYPASS');
  expect(await status('/anything?bypass=0')).toBe('MISS');
  expect(await status('/anything', { headers: { bypass: '1' } })).toBe('BYPASS');
});

test('502 and 504 are kept, and 503 is not', async () => {
  const { twice } = await serve();
  expect(await twice('/timeout?status=504', { method: 'HEAD' })).toBe('MISS HIT');
  expect(await twice('/?reset=1')).toBe('MISS HIT');
  expect(await twice('/?status=503', { method: 'HEAD' })).toBe('MISS MISS');
});

test('lanes and variants never mix, and a purge takes them all', async () => {
  const { send } = await serve({ ...memory, cache_key: ['$uri'] });
  const requests = [{ 'x-mse-tag': 'gray' }, {}, { language: 'fr' }];
  const round = async () => {
    const texts = [];
    for (const headers of requests) texts.push((await send('/?vary=Language', { headers })).text);
    return texts.join();
  };
  expect([await round(), await round()]).toEqual(['1,2,3', '1,2,3']);
  await send('/', { method: 'PURGE' });
  expect(await round()).toBe('4,5,6');
});

test('nothing personal is kept', async () => {
  const { twice, status } = await serve(memory);
  for (const query of [
    'set-cookie=a',
    'cache-control=Private',
    'cache-control=no-store',
    'cache-control=no-cache',
    'vary=*',
  ]) {
    expect(await twice(`/?${query}`), query).toBe('MISS MISS');
  }
  const user = { headers: { authorization: 'Bearer a' } };
  expect([await twice('/me', user), await status('/me')]).toEqual(['MISS MISS', 'MISS']);
  expect(await status('/me', user)).not.toBe('HIT');
  expect(await twice('/?cache-control=public', user)).toBe('MISS HIT');
});

test('methods, statuses, hidden headers, conditions and who may purge', async () => {
  const config = {
    cache_method: ['GET', 'HEAD', 'POST'],
    cache_http_status: [200],
    hide_cache_headers: true,
    purge_from: ['10.0.0.0/8'],
  };
  const { twice, send, status } = await serve(config);
  expect([await twice('/', { method: 'POST', body: 'a' }), await status('/', { method: 'POST', body: 'b' })]).toEqual([
    'MISS HIT',
    'MISS',
  ]);
  expect([await twice('/', { method: 'PUT' }), await twice('/?status=404')]).toEqual(['BYPASS BYPASS', 'MISS MISS']);
  const path = '/?cache-control=max-age=60&etag=%22a%22&size=5';
  expect(await send(path, { headers: { 'if-none-match': 'W/"a"' } })).toMatchObject({ status: 304, text: '' });
  later(30);
  const { headers, bytes } = await send(path);
  expect([headers['cache-control'], headers.age, bytes.length]).toEqual([undefined, '30', 5]);
  expect((await send(path, { method: 'PURGE' })).status).toBe(403);
});

test('a chunked POST that is too large to key still arrives whole', async () => {
  const { send } = await serve({ ...memory, cache_method: ['POST'] }, { upstream: echoServer() });
  for (const [size, status] of [
    [300_000, 'MISS'],
    [1_500_000, 'BYPASS'],
  ]) {
    const answer = await send('/', {
      method: 'POST',
      headers: { 'transfer-encoding': 'chunked' },
      body: 'x'.repeat(size),
    });
    expect([answer.headers['apisix-cache-status'], answer.json().body.length]).toEqual([status, size]);
  }
});

test('cache_control follows the directives of both sides', async () => {
  const { twice, status, send } = await serve({ ...memory, cache_control: true });
  for (const query of ['', 'expires=0', 'cache-control=max-age=5&age=5'])
    expect(await twice(`/?${query}`)).toBe('MISS MISS');
  const path = '/?cache-control=max-age=100';
  const asking = (directive, target = path) => status(target, { headers: { 'cache-control': directive } });
  expect([await twice(path), await twice('/?cache-control=max-age=0,s-maxage=60')]).toEqual(['MISS HIT', 'MISS HIT']);
  later(110);
  expect(await asking('max-stale=20')).toBe('HIT');
  expect(await asking('max-stale', '/?cache-control=max-age=0,s-maxage=60')).toBe('EXPIRED');
  expect((await send(path, { headers: { 'cache-control': 'only-if-cached' } })).status).toBe(504);
  expect([await asking('no-cache'), await asking('min-fresh=50'), await asking('min-fresh=200')]).toEqual([
    'BYPASS',
    'HIT',
    'EXPIRED',
  ]);
  later(20);
  expect([await asking('max-age=30'), await asking('max-age=10')]).toEqual(['HIT', 'EXPIRED']);
  await send(path, { method: 'DELETE' });
  expect(await status(path)).toBe('MISS');
});

test.each([
  ['', 1, { MISS: 1, HIT: 9 }],
  ['&set-cookie=a', 10, { MISS: 10 }],
])('concurrent misses wait for one request, and share it only if they may: %s', async (query, calls, statuses) => {
  const { send, asked, arrived } = await serve();
  const answers = Promise.all(Array.from({ length: 10 }, () => send(`/?hold=1${query}`)));
  await expect.poll(() => [arrived.length, asked.length]).toEqual([10, 1]);
  asked[0]();
  await expect.poll(() => asked.length).toBe(calls);
  asked.slice(1).forEach((answer) => answer());
  expect(tally((await answers).map(({ headers }) => headers['apisix-cache-status']))).toEqual(statuses);
  expect(new Set((await answers).map(({ text }) => text)).size).toBe(calls);
});

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.includes('.cache'))
    .map((name) => join(folder, name));

test.each(['disk', 'memory'])('a %s zone keeps to its size, and drops what was least used', async (cache_strategy) => {
  const stateDir = scope.folder();
  const zones = [{ name: 'small', [`${cache_strategy}_size`]: '90k' }];
  const bench = await serve(
    { cache_strategy, cache_zone: 'small' },
    { stateDir, settings: { apisix: { proxy_cache: { zones } } } },
  );
  for (let i = 0; i < 8; i++) for (const name of [i, 'hot']) await bench.send(`/${name}?size=20000`);
  expect(await bench.twice('/?size=200000')).toBe('MISS MISS');
  expect([await bench.status('/hot?size=20000'), await bench.status('/0?size=20000')]).toEqual(['HIT', 'MISS']);
  expect(metricSum(bench.metrics(), 'lanemesh_cache_entries')).toBe(4);
  await bench.close();
  expect(filesIn(stateDir)).toHaveLength(cache_strategy === 'disk' ? 4 : 0);
});

test('the disk survives a restart; drafts, cut files and other formats do not', async () => {
  const stateDir = scope.folder();
  const first = await serve({}, { stateDir });
  const paths = [300_000, 2000, 4000].map((size) => `/?size=${size}`);
  for (const path of paths) await first.send(path);
  await first.close();
  const [cut, future, good] = filesIn(stateDir).sort((a, b) => statSync(a).size - statSync(b).size);
  truncateSync(cut, 1000);
  writeFileSync(future, readFileSync(future).fill(2, 11, 12));
  writeFileSync(`${good}.draft`, 'half');

  const second = await serve({}, { stateDir });
  expect(filesIn(stateDir)).toEqual([good]);
  expect(await second.send(paths[0])).toMatchObject({
    text: '1'.padEnd(300_000),
    headers: { 'apisix-cache-status': 'HIT' },
  });
  expect(await (await serve({}, { stateDir })).status(paths[0]), 'another process has its own folder').toBe('MISS');
  truncateSync(good, 10);
  expect(await second.status(paths[0])).toBe('MISS');
});
