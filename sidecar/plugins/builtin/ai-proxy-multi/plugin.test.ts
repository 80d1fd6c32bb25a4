import { createServer as createTlsServer } from 'node:https';
import { createServer } from 'node:net';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { selfSigned } from '../../../../controller/operator/self-signed.js';
import { metricSum, tally } from '../../../../test/support/http.js';
import {
  begins,
  CHAT_PATH,
  chatOf,
  completion,
  errs,
  EVENT_STREAM,
  modelProvider,
  openAiAt,
  piece,
  post,
  providerAt,
  says,
  sends,
  startChat,
  streamEvents,
  streams,
} from '../../../../test/support/model-provider.js';
import { pluginOf, servePlugins } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';
import { Headers } from '../../../proxy/headers.js';
import { endpointOf, retryAfterMs } from './provider.js';

const scope = scopeForEachTest();

const serve = (config, options = {}) => servePlugins(scope, [pluginOf('ai-proxy-multi', config)], options);

/** Two providers, which answer `a` and `b`. */
async function start(first = {}, second = {}, config = {}) {
  const [a, b] = [await modelProvider(scope, says('a')), await modelProvider(scope, says('b'))];
  const gateway = await serve({ providers: [providerAt(a, first), providerAt(b, second)], ...config });
  const who = async (options = {}) => (await post(gateway, chatOf(), options)).json().choices[0].message.content;
  const turns = async (count, options = (i) => ({ path: `/${i}` })) => {
    let answers = '';
    for (let i = 0; i < count; i++) answers += await who(options(i));
    return answers;
  };
  return { a, b, gateway, who, turns };
}

const beginsStream = begins(piece('one'));

test('the default endpoints', () => {
  expect(endpointOf({ name: 'openai' }).href).toBe('https://api.openai.com/v1/chat/completions');
  expect(endpointOf({ name: 'deepseek' }).href).toBe('https://api.deepseek.com/chat/completions');
});

describe("APISIX's examples", () => {
  const options = { max_tokens: 512, temperature: 1.0 };
  const keyed = (key) => ({ weight: 1, auth: { header: { Authorization: `Bearer ${key}` } } });
  const openai = { name: 'openai', model: 'gpt-4', priority: 1, options, ...keyed('openai-key') };
  const deepseek = { name: 'deepseek', model: 'deepseek-chat', options, ...keyed('deepseek-key') };

  test('equal priorities share the requests, each with its own model, key and options', async () => {
    const { a, b, turns } = await start(openai, { ...deepseek, priority: 1 }, { passthrough: false });
    expect(await turns(4, () => ({ path: '/anything' }))).toBe('abab');
    expect(a.requests[0]).toMatchObject({ url: CHAT_PATH, headers: { authorization: 'Bearer openai-key' } });
    expect(b.requests[0]).toMatchObject({
      url: '/chat/completions',
      headers: { authorization: 'Bearer deepseek-key' },
    });
    expect(b.requests[0].json).toEqual(chatOf('Hi', { model: 'deepseek-chat', ...options }));
  });

  test.each([{}, { priority: 0 }])('a lower priority is the fallback: %j', async (priority) => {
    const { a, turns } = await start(openai, { ...deepseek, ...priority });
    a.will(says('a'), says('a'), errs(503));
    expect(await turns(4)).toBe('aaba');
  });

  test('an OpenAI-compatible endpoint', async () => {
    const [qwen, other] = [await modelProvider(scope), await modelProvider(scope)];
    const override = { endpoint: `${qwen.origin}/compatible-mode/v1/chat/completions` };
    const first = { name: 'openai-compatible', model: 'qwen-plus', priority: 1, override, ...keyed('key') };
    await post(await serve({ providers: [first, providerAt(other, deepseek)], passthrough: false }));
    expect(qwen.requests).toMatchObject([
      { url: '/compatible-mode/v1/chat/completions', json: { model: 'qwen-plus' } },
    ]);
  });
});

describe('balancing', () => {
  test('goes by weight', async () => {
    expect(await (await start({ weight: 2 })).turns(6)).toBe('abaaba');
    expect(await (await start({ weight: 0 })).turns(2)).toBe('bb');
  });

  test.each([
    ['vars', 'arg_user', (user) => ({ path: `/?user=${user}` })],
    ['header', 'X-User', (user) => ({ headers: { 'x-user': user } })],
    ['cookie', 'uid', (user) => ({ headers: { cookie: `a=1; uid=${user}` } })],
    ['consumer', undefined, (user) => ({ headers: { 'x-mse-consumer': user } })],
    ['vars_combinations', '$uri-$http_x_user', (user) => ({ path: `/${user % 4}`, headers: { 'x-user': user } })],
  ])('chash on %s keeps each key on one provider', async (hash_on, key, options) => {
    const { turns } = await start({}, {}, { balancer: { algorithm: 'chash', hash_on, ...(key && { key }) } });
    const answers = await turns(25, options);
    expect(Object.keys(tally(answers)).sort()).toEqual(['a', 'b']);
    expect(await turns(8, options)).toBe(answers.slice(0, 8));
    expect(await turns(3, () => ({}))).toMatch(/aaa|bbb/);
  });
});

describe('failover', () => {
  test.each([
    ['429', errs(429)],
    ['500', errs(500)],
    ['502', sends('<html>', 502, { 'content-type': 'text/html' })],
    ['unreachable', (response) => response.destroy()],
    [
      'unreachable',
      (response) => response.writeHead(200, { 'content-length': 99 }).write('{"id', () => response.destroy()),
    ],
    ['unreachable', (response) => response.writeHead(200, EVENT_STREAM).write('', () => response.destroy())],
    ['unreachable', sends('not gzip', 200, { 'content-encoding': 'gzip' })],
    ['malformed', streams([])],
    ['malformed', sends('', 307, { location: '/elsewhere' })],
  ])('follows a result of %s (%#)', async (result, act) => {
    const { a, gateway, who } = await start({ priority: 1 });
    a.will(act);
    expect(await who()).toBe('b');
    expect(metricSum(gateway.metrics(), 'lanemesh_ai_provider_attempts_total', { result })).toBe(1);
  });

  test('follows a refused connection', async () => {
    const gone = createServer();
    const port = await scope.listen(gone);
    const { who } = await start({ priority: 1, override: { endpoint: `http://127.0.0.1:${port}` } });
    gone.close();
    expect(await who()).toBe('b');
  });

  test('follows 30 seconds of silence, and ends in a 504', async () => {
    const { a, b, gateway } = await start({ priority: 1 });
    const arrival = (provider) => new Promise((resolve) => provider.will(resolve));
    const arrivals = [arrival(a), arrival(b)];
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const response = post(gateway);
    for (const arrived of arrivals) {
      await arrived;
      vi.advanceTimersByTime(30_000);
    }
    expect((await response).status).toBe(504);
    expect((await response).json().error.message).toContain('silent for 30000 ms');
  });

  test("does not follow the client's own mistake, and the last error is passed on", async () => {
    const { a, b, gateway } = await start({ priority: 1 });
    a.will(errs(400, 'too long'), errs(500));
    b.will(errs(503, 'overloaded'));
    await expect(openAiAt(gateway).create(chatOf())).rejects.toThrow('400 too long');
    await expect(openAiAt(gateway).create(chatOf())).rejects.toThrow('503 overloaded');
  });

  test('never happens once the client has a byte', async () => {
    const { a, b, gateway } = await start({ priority: 1 });
    a.will(beginsStream);
    const events = (await openAiAt(gateway).create(chatOf('Hi', { stream: true })))[Symbol.asyncIterator]();
    expect((await events.next()).value.choices[0].delta.content).toBe('one');
    a.requests[0].response.destroy();
    await expect(events.next()).rejects.toThrow();
    expect(b.requests).toEqual([]);
  });

  test('gives a provider a cooldown for its Retry-After', async () => {
    const { a, b, gateway, turns } = await start({ priority: 1 });
    vi.useFakeTimers({ toFake: ['Date'] });
    a.will(errs(429, 'slow down', { 'retry-after': '20' }));
    expect(await turns(2)).toBe('bb');
    b.will(errs(503, 'later', { 'retry-after': '60' }));
    await post(gateway);
    vi.setSystemTime(Date.now() + 19_000);
    expect(await post(gateway)).toMatchObject({ status: 429, headers: { 'retry-after': '1' } });
    expect(a.requests).toHaveLength(1);
    vi.setSystemTime(Date.now() + 1000);
    expect(await turns(1)).toBe('a');
  });

  test('reads each form of Retry-After', () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse('2030-01-01T00:00:00Z') });
    const cooldowns = ['Tue, 01 Jan 2030 00:00:07 GMT', '1.5', '99999999', 'soon', '-3'].map((after) =>
      retryAfterMs(Headers.from({ 'retry-after': after })),
    );
    expect(cooldowns).toEqual([7000, 1500, 3_600_000, 0, 0]);
    expect(retryAfterMs(Headers.from({ 'retry-after': '1', 'retry-after-ms': '250' }))).toBe(250);
  });
});

test.each([
  ['before the response', () => undefined],
  ['during a stream', beginsStream],
])("a client that leaves %s cancels the provider's request", async (_, act) => {
  const { a, b, gateway } = await start({ priority: 1 }, {}, { timeout: 600_000 });
  a.will(act);
  const call = startChat(gateway);
  await expect.poll(() => a.requests.length).toBe(1);
  if (act === beginsStream) await expect.poll(() => call.res).toBeTruthy();
  call.destroy();
  await expect.poll(() => a.requests[0].closed).toBe(true);
  expect(b.requests).toEqual([]);
});

test('credentials cross in neither direction', async () => {
  const provider = await modelProvider(scope);
  const [key, token] = ['sk-0123456789abcdefghij', 'q/0123456789+abcdef'];
  const auth = {
    header: { Authorization: 'Bearer $secret://ai/key' },
    query: { token, 'api-version': '2024-02-15-preview' },
  };
  const gateway = await serve({ providers: [providerAt(provider, { auth })] }, { secrets: { ai: { key } } });
  const leak = `${key} ${encodeURIComponent(token)} 2024-02-15-preview`;
  const headers = {
    'set-cookie': 'a=b',
    'openai-organization': 'org',
    'x-request-id': key,
    'x-ratelimit-limit-tokens': '5',
  };
  provider.will(
    errs(400, leak, headers),
    streams([piece(leak)]),
    errs(401, 'Incorrect API key provided: sk-012***ghij'),
  );

  const own = { authorization: 'Bearer mine', cookie: 'mine', 'x-api-key': 'mine', 'x-anything': 'mine' };
  const responses = [];
  for (let i = 0; i < 3; i++) responses.push(await post(gateway, chatOf(), { path: '/?key=mine', headers: own }));
  const [{ url, headers: received }] = provider.requests;
  expect(url).toBe(`${CHAT_PATH}?token=${encodeURIComponent(token)}&api-version=2024-02-15-preview`);
  expect(received.authorization).toBe(`Bearer ${key}`);
  expect(JSON.stringify(received)).not.toContain('mine');
  for (const { text } of responses.slice(0, 2)) expect(text).toContain('[redacted] [redacted] 2024-02-15-preview');
  expect(responses[0].headers['x-ratelimit-limit-tokens']).toBe('5');
  expect(responses.map(({ rawHeaders, text }) => rawHeaders + text).join()).not.toMatch(/sk-0|cookie|organization/);
  expect(responses[2].json().error.code).toBe('provider_credentials');
});

describe('the request', () => {
  test.each([
    ['{', null],
    [{}, 'messages'],
    [{ messages: [] }, 'messages'],
    [{ messages: [{ role: 'robot', content: 'a' }] }, 'messages[0].role'],
    [{ messages: [{ role: 'user' }] }, 'messages[0].content'],
    [chatOf([{ type: 'text' }]), 'messages[0].content[0].text'],
    [{ messages: [{ role: 'tool', content: 'a' }] }, 'messages[0].tool_call_id'],
    [chatOf('a', { stream: 'yes' }), 'stream'],
  ])('%j is refused in the shape of an OpenAI error', async (body, param) => {
    const { a, gateway } = await start();
    const response = await post(gateway, body);
    expect([response.status, response.json().error]).toMatchObject([400, { type: 'invalid_request_error', param }]);
    expect(a.requests).toEqual([]);
  });

  test('may hold tool calls, content parts and a 64-bit seed', async () => {
    const { a, gateway } = await start();
    const messages = [
      { role: 'developer', content: 'Be brief.' },
      {
        role: 'user',
        content: [
          { type: 'text', text: 'What?' },
          { type: 'image_url', image_url: { url: 'data:,' } },
        ],
      },
      {
        role: 'assistant',
        content: null,
        tool_calls: [{ id: 'c', type: 'function', function: { name: 'f', arguments: '{}' } }],
      },
      { role: 'tool', tool_call_id: 'c', content: '1' },
    ];
    const body = `{"model":"gpt-4","seed":9223372036854775807,"messages":${JSON.stringify(messages)}}`;
    await post(gateway, body);
    expect(a.requests[0].text).toBe(body);
  });

  test('takes the options, without the prices', async () => {
    const options = { max_tokens: 5, top_p: 0.5, input_cost: 1, output_cost: 2, stream: false, user: null };
    const { a, b, gateway } = await start({ options }, { options: { stream: true } });
    await post(gateway, chatOf('Hi', { max_completion_tokens: 900, top_p: 1, stream: true, user: 'u' }));
    await post(gateway);
    expect(a.requests[0].json).toEqual(chatOf('Hi', { max_tokens: 5, top_p: 0.5, stream: true }));
    expect(b.requests[0].json.stream).toBe(true);
  });

  test('goes as it came under passthrough', async () => {
    const { a, gateway } = await start(
      { options: { top_p: 1 }, auth: { header: { 'api-key': 'k' } } },
      {},
      { passthrough: true },
    );
    await post(gateway, '{ "input": 1.0 }');
    expect(a.requests).toMatchObject([{ text: '{ "input": 1.0 }', headers: { 'api-key': 'k' } }]);
  });
});

test('compressed responses work, whole and streamed', async () => {
  const { a, gateway, who } = await start({ priority: 1 });
  const gzip = { 'content-encoding': 'gzip' };
  a.will(sends(gzipSync(JSON.stringify(completion('m', { content: 'whole' }))), 200, gzip));
  a.will(streams(gzipSync(streamEvents({}, [{ content: '流' }]).join('')), gzip));
  expect(await who()).toBe('whole');
  expect(await openAiAt(gateway).stream(chatOf()).finalContent()).toBe('流');
});

describe('connections', () => {
  test.each([
    [true, 1],
    [false, 3],
  ])('with keepalive %s, three requests use %i', async (keepalive, count) => {
    const { a, turns } = await start({ priority: 1 }, {}, { keepalive });
    await turns(3);
    expect(new Set(a.requests.map(({ socket }) => socket)).size).toBe(count);
  });

  test('keepalive_pool limits the idle ones, and not the busy', async () => {
    const { a, gateway } = await start({ priority: 1 }, {}, { keepalive_pool: 1 });
    a.will(beginsStream, beginsStream, beginsStream);
    const responses = Promise.all([post(gateway), post(gateway), post(gateway)]);
    await expect.poll(() => a.requests.length).toBe(3);
    for (const { response } of a.requests) response.end();
    await responses;
    await expect.poll(() => a.requests.filter(({ socket }) => !socket.destroyed).length).toBe(1);
  });

  test('ssl_verify decides about a self-signed certificate', async () => {
    const pair = await selfSigned('localhost', 86_400_000);
    const { port } = await modelProvider(scope, says('a'), (handler) => createTlsServer(pair, handler));
    const providers = [providerAt({ origin: `https://127.0.0.1:${port}` })];
    expect((await post(await serve({ providers }))).json().error.message).toContain('SELF_SIGNED');
    expect((await post(await serve({ providers, ssl_verify: false }))).status).toBe(200);
  });
});

test.each([
  [{ name: 'openai-compatible', override: {} }, {}, 'endpoint: is required'],
  [{ override: { endpoint: '127.0.0.1' } }, {}, 'must be an http'],
  [{ weight: 0 }, {}, 'weight is above 0'],
  [{ auth: { header: { 'a b': 'c' } } }, {}, 'is not a name'],
  [{}, { balancer: { algorithm: 'chash' } }, 'needs a key'],
  [{}, { balancer: { algorithm: 'chash', key: 'remote_adr' } }, 'remote_addr'],
])('refuses a config with %j %j', async (fields, config, message) => {
  await expect(serve({ providers: [providerAt(await modelProvider(scope), fields)], ...config })).rejects.toThrow(
    message,
  );
});
