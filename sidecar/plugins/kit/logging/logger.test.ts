import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { modelProvider, post } from '../../../../test/support/model-provider.js';
import { pluginOf, servePlugins } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';
import { pluginTypes } from '../../builtin/registry.js';
import { Batcher, MAX_PENDING_BYTES } from './batcher.js';
import { loggerFields } from './fields.js';
import { logger } from './logger.js';

const scope = scopeForEachTest();

const shipperOf = (send, more = {}) => ({
  maxEntries: 100,
  maxBytes: 1 << 20,
  lingerMs: 0,
  send,
  close: async () => undefined,
  ...more,
});

/** The entry for one request, as a broker would get it. A later plugin adds a key and, when it is done, a field. */
async function entryFor(config, path = '/', request = {}) {
  const sent = [];
  const create = (parsed, context) =>
    logger(
      'kafka-logger',
      parsed,
      context,
      shipperOf(async (entries) => void sent.push(...entries)),
    );
  const later = (flow, next) => {
    flow.exchange.request.headers.set('provider', 'hush');
    flow.exchange.onDone(() => (flow.logFields = { tokens: 7 }));
    next(flow);
  };
  const types = [
    { name: 'logger', load: async () => ({ plugin: { schema: z.strictObject(loggerFields('test')), create } }) },
    { name: 'later', load: async () => ({ plugin: { schema: z.object({}), create: () => ({ request: later }) } }) },
  ];
  const upstream = createServer((incoming, response) =>
    incoming
      .resume()
      .on('end', () =>
        response
          .writeHead(200, { 'content-encoding': 'gzip', 'set-cookie': 's=hush' })
          .end(gzipSync('x'.repeat(500_000))),
      ),
  );
  const bench = await servePlugins(scope, [pluginOf('logger', config), pluginOf('later')], { types, upstream });
  await bench.send(path, request);
  await bench.close();
  return String(sent[0].value);
}

test('credentials are hidden in every format', async () => {
  const headers = {
    authorization: 'hush',
    'x-api-key': 'hush',
    cookie: 'session=hush; uid=7',
    own: 'hush',
    'x-token-count': '3',
  };
  const log_format = { a: '$http_authorization', b: '$cookie_session', c: '$cookie_uid', d: '$sent_http_set_cookie' };
  const config = { redact_headers: ['Own'], reveal_headers: ['x-token-count'] };
  const texts = await Promise.all(
    [{}, { meta_format: 'origin' }, { log_format }].map((form) => entryFor({ ...config, ...form }, '/', { headers })),
  );
  expect(texts.join()).not.toContain('hush');
  expect(JSON.parse(texts[0])).toMatchObject({
    tokens: 7,
    request: { headers: { own: '[redacted]', 'x-token-count': '3' } },
  });
  expect(JSON.parse(texts[2])).toMatchObject({ tokens: 7, a: '[redacted]', c: '7' });
});

test('bodies are cut, and decompressed', async () => {
  const limits = { include_req_body: true, max_req_body_bytes: 3, include_resp_body: true, max_resp_body_bytes: 1000 };
  const post = { method: 'POST', body: 'abcdef' };
  expect(JSON.parse(await entryFor(limits, '/', post))).toMatchObject({
    request: { body: 'abc' },
    response: { body: 'x'.repeat(1000) },
  });
  const log_format = {
    body: '$request_body',
    line: '${request_method}: \\$$arg_n',
    a: { b: { c: { d: { status: '$status', e: { f: 'deep' } } } } },
  };
  expect(JSON.parse(await entryFor({ log_format }, '/?n=5', post))).toEqual({
    ...{ body: 'abcdef', line: 'POST: $5', a: { b: { c: { d: { status: 200, e: {} } } } } },
    ...{ route_id: 'test', lane: 'base', tokens: 7 },
  });
});

test.each([
  [
    [
      ['status', '>=', 200],
      ['arg_n', '==', 5],
    ],
    true,
  ],
  [[['status', '~=', 200]], false],
  [[['arg_absent', '<', 1]], false],
  [['OR', ['arg_n', 'in', [1, 2]], ['request_method', '~*', '^get']], true],
  [[['!AND', ['remote_addr', 'ipmatch', ['127.0.0.0/8']], ['lane', '!', '==', 'gray']]], false],
])('the condition %j is %s', async (include_resp_body_expr, holds) => {
  const { response } = JSON.parse(await entryFor({ include_resp_body: true, include_resp_body_expr }, '/?n=5'));
  expect('body' in response).toBe(holds);
});

function batcherOf(options = {}, shipper = {}) {
  vi.useFakeTimers();
  const state = { sends: [], dropped: [], down: false };
  const send = async (entries) => {
    state.sends.push(entries.length);
    if (state.down) throw new Error('down');
  };
  const defaults = {
    batchSize: 5,
    inactiveMs: 5000,
    durationMs: 12_000,
    retries: 0,
    retryDelayMs: 1000,
    maxPending: 100,
  };
  const onDropped = (count, reason) => state.dropped.push(`${count} ${reason}`);
  const batcher = new Batcher(shipperOf(send, shipper), { ...defaults, onSent() {}, onDropped, ...options });
  const add = (count, ms, value = Buffer.from('a')) => {
    for (let i = 0; i < count; i++) batcher.add({ value, lane: 'base', traceId: undefined });
    return vi.advanceTimersByTimeAsync(ms);
  };
  return Object.assign(state, { batcher, add });
}

test('a batch goes when it is full, idle or old', async () => {
  const { sends, add } = batcherOf();
  await add(6, 4900);
  expect(sends).toEqual([5]);
  await add(0, 200);
  for (let i = 0; i < 3; i++) await add(1, 4100);
  expect(sends).toEqual([5, 1, 3]);
});

test('complete batches linger, and are cut to what one send takes', async () => {
  const { sends, add } = batcherOf({ batchSize: 1 }, { lingerMs: 1000, maxEntries: 3 });
  await add(2, 900);
  expect(sends).toEqual([]);
  await add(2, 1);
  expect(sends).toEqual([3, 1]);
});

test('retries are limited, bytes are bounded, and a dead broker does not hold up closing', async () => {
  const state = Object.assign(batcherOf({ retries: 2 }), { down: true });
  await state.add(5, 2100);
  expect(state).toMatchObject({ sends: [5, 5, 5], dropped: ['5 failed'] });
  await state.add(4, 0, Buffer.alloc(MAX_PENDING_BYTES / 4));
  await Promise.all([state.batcher.close(), state.add(0, 10)]);
  expect(state.dropped).toEqual(['5 failed', '1 overflow', '3 shutdown']);
});

test.each([{}, { log_format: { host: '$host' } }])('an entry has the ai_log of ai-statistics: %j', async (config) => {
  const sent = [];
  const shipper = shipperOf(async (entries) => void sent.push(...entries));
  const create = (parsed, context) => logger('kafka-logger', parsed, context, shipper);
  const own = {
    name: 'logger',
    load: async () => ({ plugin: { schema: z.strictObject(loggerFields('test')), create } }),
  };
  const plugins = [pluginOf('logger', config), pluginOf('ai-statistics')];
  const bench = await servePlugins(scope, plugins, {
    types: [own, ...pluginTypes],
    upstream: (await modelProvider(scope)).port,
  });
  await post(bench);
  await bench.close();
  expect(JSON.parse(JSON.parse(sent[0].value).ai_log)).toMatchObject({ model: 'gpt-4', output_token: '20' });
});
