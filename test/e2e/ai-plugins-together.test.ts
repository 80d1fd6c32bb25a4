import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { metricSum } from '../support/http.js';
import {
  chatOf,
  errs,
  EVENT_STREAM,
  modelProvider,
  openAiAt,
  post,
  providerAt,
  says,
  sends,
  streamEvents,
  streams,
} from '../support/model-provider.js';
import { pluginOf, servePlugins } from '../support/plugins.js';
import { scopeForEachTest } from '../support/test-scope.js';

const scope = scopeForEachTest();

const masking = pluginOf('ai-data-masking', {
  deny_words: ['forbidden'],
  deny_message: 'No.',
  replace_roles: [{ regex: '%{EMAILADDRESS}', type: 'replace', value: '<email>', restore: true }],
});

/** All four plugins on one route, with a first provider that is always overloaded. */
async function start(jsonResp = { streaming: 'pass' }, options = {}) {
  const [down, provider] = [await modelProvider(scope, errs(503)), await modelProvider(scope)];
  const deepseek = {
    name: 'deepseek',
    model: 'deepseek-chat',
    options: { input_cost: 1e6, output_cost: 2e6, ...options },
  };
  const gateway = await servePlugins(scope, [
    pluginOf('ai-proxy-multi', { providers: [providerAt(down, { priority: 1 }), providerAt(provider, deepseek)] }),
    pluginOf('ai-json-resp', { jsonSchema: { required: ['to'] }, ...jsonResp }),
    masking,
    pluginOf('ai-statistics', { attributes: [{ key: 'answer', apply_to_log: true }] }),
  ]);
  const labels = { ai_cluster: 'deepseek', ai_model: 'deepseek-chat', lane: 'gray' };
  const counts = () =>
    ['input_token', 'output_token', 'llm_duration_count'].map((name) =>
      metricSum(gateway.metrics(), `route_upstream_model_consumer_metric_${name}`, labels),
    );
  return { provider, gateway, counts, client: openAiAt(gateway, { 'x-mse-tag': 'gray' }) };
}

test('a whole answer is masked, failed over, asked for again, restored and counted', async () => {
  const { provider, gateway, counts, client } = await start();
  provider.will(says('I wrote to <email>.'), says('```json\n{"to": "\\u003cemail>"}\n```'));
  expect(await client.create(chatOf('Write to ann@example.com'))).toEqual({ to: 'ann@example.com' });
  expect(provider.requests.map(({ text }) => text).join()).not.toContain('ann@');
  expect(counts()).toEqual([20, 40, 1]);
  expect(metricSum(gateway.metrics(), 'lanemesh_ai_cost_total')).toBe(100);
});

test.each([false, true])('a stream is counted, and has a usage event only if asked for: %s', async (include_usage) => {
  const { provider, counts, client } = await start();
  provider.will(says('已写给 <email> 😀 for'));
  const events = [];
  const chat = chatOf('Write to ann@example.com', {
    stream: true,
    ...(include_usage && { stream_options: { include_usage } }),
  });
  for await (const event of await client.create(chat)) events.push(event);
  expect(events.map(({ choices }) => choices[0]?.delta.content ?? '').join('')).toBe('已写给 ann@example.com 😀 for');
  expect(events.filter(({ choices }) => choices.length === 0)).toHaveLength(Number(include_usage));
  await expect.poll(counts).toEqual([10, 20, 1]);
});

test('a provider that knows no stream_options is not sent them', async () => {
  const { provider, client } = await start(undefined, { stream_options: null });
  expect(await client.stream(chatOf()).finalContent()).toBe('Hello.');
  expect(provider.requests[0].json).not.toHaveProperty('stream_options');
});

test('the client assembles a restored tool call', async () => {
  const { provider, client } = await start();
  const opening = { index: 0, id: 'c', type: 'function', function: { name: 'send', arguments: '{"to":"<em' } };
  provider.will(
    streams(
      streamEvents(
        {},
        [opening, { index: 0, function: { arguments: 'ail>"}' } }].map((call) => ({ tool_calls: [call] })),
      ),
    ),
  );
  const { tool_calls } = await client.stream(chatOf('ann@example.com')).finalMessage();
  expect(tool_calls).toMatchObject([{ id: 'c', function: { name: 'send', arguments: '{"to":"ann@example.com"}' } }]);
});

test('denials and refusals reach the client, and only answers are counted', async () => {
  const { provider, gateway, counts, client } = await start({});
  provider.will(says('{"to": "\\u0066orbidden"}'));
  expect((await client.create(chatOf('forbidden'))).choices[0].message.content).toBe('No.');
  expect((await client.create(chatOf())).choices[0].message.content).toBe('No.');
  await expect(client.create(chatOf('Hi', { stream: true }))).rejects.toThrow('400 stream is not supported here');
  expect(counts()).toEqual([10, 20, 1]);
  expect(metricSum(gateway.metrics(), 'route_upstream_model_consumer_metric_llm_duration_count')).toBe(1);
});

test('a denied word ends a stream', async () => {
  const { provider, client } = await start();
  provider.will(says('It is forbidden to say more.'));
  expect(await client.stream(chatOf()).finalContent()).toBe('It is No.');
});

test.each(['ai-proxy-multi', 'the backend'])(
  'a long compressed stream from %s survives back-pressure',
  async (from) => {
    const provider = await modelProvider(scope);
    const content = 'é😀 text '.repeat(2000);
    const events = gzipSync(streamEvents({}, new Array(60).fill({ content })).join(''));
    provider.will(sends(events, 200, { ...EVENT_STREAM, 'content-encoding': 'gzip' }));
    const plugins = [pluginOf('ai-statistics'), pluginOf('ai-data-masking', { deny_words: ['texts'] })];
    if (from === 'ai-proxy-multi') plugins.push(pluginOf(from, { providers: [providerAt(provider)] }));
    const gateway = await servePlugins(scope, plugins, { upstream: provider.port });
    expect((await openAiAt(gateway).stream(chatOf()).finalContent()) === content.repeat(60)).toBe(true);
  },
);

describe('the log of a masked route', () => {
  async function logOf(question, act, { fields = {}, limit = 4000, more = [] } = {}) {
    const provider = await modelProvider(scope, act);
    const attributes = [
      ...['question', 'answer', 'tool_calls'].map((key) => ({ key })),
      { key: 'asked', value_source: 'request_body', value: 'messages' },
      { key: 'whole', value_source: 'response_body', value: 'choices' },
      { key: 'pieces', value_source: 'response_streaming_body', value: 'choices.0.delta.content', rule: 'append' },
    ].map((one) => ({ ...one, apply_to_log: true }));
    const statistics = pluginOf('ai-statistics', { attributes, value_length_limit: limit });
    const gateway = await servePlugins(scope, [statistics, masking, ...more], { upstream: provider.port });
    const { text } = await post(gateway, chatOf(question, fields));
    await expect.poll(() => gateway.finished).toHaveLength(1);
    const log = gateway.finished[0].logFields.ai_log;
    expect(log).not.toMatch(/ann@|orbidden/);
    return { text, ...JSON.parse(log) };
  }

  test.each([false, true])('holds masks, while the client gets the values; stream: %s', async (stream) => {
    const log = await logOf('Write to ann@example.com', says('Sent to <email>.'), { fields: { stream } });
    expect(log).toMatchObject({ question: 'Write to <email>', answer: 'Sent to <email>.' });
    expect(log.text).toContain('ann@example.com');
  });

  test('holds no half of a value that is cut', async () => {
    const log = await logOf('ann@example.com', says('Sent to <email>.'), { fields: { stream: true }, limit: 14 });
    expect(log).toMatchObject({ answer: 'Sent to ', pieces: 'Sent to ' });
  });

  test("holds masks in a tool call's arguments", async () => {
    const call = { index: 0, id: 'c', function: { name: 'send', arguments: '{"to":"<email>"}' } };
    const act = streams(streamEvents({}, [{ tool_calls: [call] }]));
    expect(await logOf('ann@example.com', act, { fields: { stream: true } })).toMatchObject({ tool_calls: [call] });
  });

  test('holds no answer when the values to mask again are too long', async () => {
    expect((await logOf(`ann@${'example.'.repeat(8200)}com`, says('<email>'))).answer).toBe('[not recorded]');
  });

  test('holds nothing of a denied question', async () => {
    const log = await logOf('ann@example.com is forbidden', says(''));
    expect([log.question, log.answer, log.model]).toEqual([undefined, 'No.', 'gpt-4']);
  });

  test('holds no denied word of an answer that ai-json-resp read', async () => {
    const log = await logOf('Hi', says('{"to":"\\u0066orbidden"}'), { more: [pluginOf('ai-json-resp')] });
    expect(log.answer).toBe('{"to":"[denied]"}');
  });
});
