import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { pluginOf, servePlugins } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';

const scope = scopeForEachTest();

const query = 'query {viewer{login}}';

async function serve(config = {}) {
  vi.useFakeTimers({ toFake: ['Date'] });
  const upstream = createServer(({ headers }, response) => {
    const body = JSON.stringify({ data: headers.authorization ?? null, errors: headers.fail && [{ message: 'no' }] });
    if (headers['accept-encoding']) response.setHeader('content-encoding', 'gzip').end(gzipSync(body));
    else response.end(body);
  });
  const { send } = await servePlugins(scope, [pluginOf('graphql-proxy-cache', config)], { upstream });
  const post = (body, headers = {}) =>
    send('/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  const status = async (body, headers?) => (await post(body, headers)).headers['apisix-cache-status'];
  return { send, post, status };
}

test.each([{}, { cache_strategy: 'memory', cache_zone: 'memory_cache', cache_ttl: 10 }])(
  'miss, hit, expiry and purge: %j',
  async (config) => {
    const { post, send, status } = await serve(config);
    const user = { authorization: 'Bearer a' };
    const { headers } = await post({ query }, user);
    const key = headers['apisix-cache-key'];
    expect([key, headers['apisix-cache-status']]).toEqual([expect.stringMatching(/^[0-9a-f]{32}$/), 'MISS']);
    expect((await post({ query }, user)).headers).toMatchObject({
      'apisix-cache-key': key,
      'apisix-cache-status': 'HIT',
    });
    vi.setSystemTime(Date.now() + 11_000);
    expect(await status({ query }, user)).toBe('EXPIRED');
    const path = `/apisix/plugin/graphql-proxy-cache/${config.cache_strategy ?? 'disk'}/test/${key}`;
    const purge = async () => (await send(path, { method: 'PURGE' })).status;
    expect([await purge(), await purge(), await status({ query }, user)]).toEqual([200, 404, 'MISS']);
  },
);

test('the key has the variables and the operation, but not their layout', async () => {
  const { status, send } = await serve();
  const two = 'query A {a} query B {b}';
  const withId = (id) => `{"query":"{a}","variables":{"id":${id}}}`;
  const distinct = [
    { query, variables: { a: 1, b: 2 } },
    { query, variables: { a: 2, b: 2 } },
    withId('9007199254740992'),
    withId('9007199254740993'),
  ];
  for (const body of [...distinct, { query: two, operationName: 'A' }, { query: two, operationName: 'B' }]) {
    expect(await status(body)).toBe('MISS');
  }
  expect(await status({ variables: { b: 2, a: 1 }, query: 'query { viewer { login } } # mutation' })).toBe('HIT');
  const get = () => send(`/graphql?${new URLSearchParams({ query, variables: '{"a":2,"b":2}' })}`);
  expect((await get()).headers['apisix-cache-status']).toBe('HIT');
});

test('mutations and what cannot be read go by, and errors are not kept', async () => {
  const { status } = await serve();
  for (const body of [
    { query: 'query A {a} mutation B {b}' },
    { query: 'subscription {a}' },
    { query: '{' },
    '{',
    [{ query }],
  ]) {
    expect(await status(body)).toBe('BYPASS');
  }
  const twice = async (headers) => [await status({ query }, headers), await status({ query }, headers)].join();
  expect(await twice({ fail: '1' })).toBe('MISS,MISS');
  expect(await twice({ fail: '1', 'accept-encoding': 'gzip' })).toBe('MISS,MISS');
  expect(await twice({ 'accept-encoding': 'gzip' })).toBe('MISS,HIT');
});

test("one user's response never goes to another", async () => {
  const { status, post } = await serve({ ignore_headers: ['CF-Ray'] });
  for (const headers of [
    { authorization: 'a' },
    { authorization: 'b' },
    { cookie: 's=1' },
    { 'x-own-scheme': '1' },
    { 'x-mse-tag': 'gray' },
    {},
  ]) {
    expect([await status({ query }, headers), await status({ query }, { ...headers, 'cf-ray': '7' })]).toEqual([
      'MISS',
      'HIT',
    ]);
  }
  expect((await post({ query }, { authorization: 'b' })).json().data).toBe('b');
});
