import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { dialWire, metricSum } from '../../../../test/support/http.js';
import {
  begins,
  CHAT_PATH,
  chatOf,
  chunk,
  completion,
  errs,
  event,
  openAiAt,
  post,
  says,
  sends,
  serveModel,
  streamEvents,
  streams,
  usageOf,
} from '../../../../test/support/model-provider.js';
import { pluginOf } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';
import { Metrics } from '../../../telemetry/metrics.js';
import { pluginTypes } from '../registry.js';
import { ModelMetrics } from './model-metrics.js';

const scope = scopeForEachTest();

const PREFIX = 'route_upstream_model_consumer_metric_';
const logged = (...keys) => keys.map((key) => ({ key, apply_to_log: true }));
const from = (value_source, key, value, more = {}) => ({ key, value_source, value, apply_to_log: true, ...more });
const streaming = { stream: true, stream_options: { include_usage: true } };

async function start(config = {}) {
  const span = {};
  const request = (flow, next) => ((flow.span = { setAttribute: (key, value) => (span[key] = value) }), next(flow));
  const tracer = { name: 'tracer', load: async () => ({ plugin: { schema: z.any(), create: () => ({ request }) } }) };
  const plugins = [pluginOf('tracer'), pluginOf('ai-statistics', config)];
  const { provider, gateway } = await serveModel(scope, plugins, { types: [tracer, ...pluginTypes] });
  const fields = () => gateway.finished.at(-1).logFields;
  /** Gives the request's `ai_log`. */
  const run = async (act, body = chatOf(), options = {}) => {
    provider.will(act);
    await post(gateway, body, options);
    return fields() && JSON.parse(fields().ai_log);
  };
  return {
    provider,
    gateway,
    span,
    fields,
    run,
    count: (name, labels = {}) => metricSum(gateway.metrics(), PREFIX + name, labels),
  };
}

describe("Higress's examples", () => {
  test('an empty config gives the metrics and the log, and leaves the span alone', async () => {
    const { provider, gateway, span, fields, run, count } = await start();
    vi.useFakeTimers({ toFake: ['performance'] });
    const whole = (response, chat) => (vi.advanceTimersByTime(4515), says('Hi', usageOf(14, 438))(response, chat));
    await run(whole, chatOf('Hi', { model: 'qwen-turbo' }));

    const [opening, first, ...rest] = streamEvents(
      { model: 'qwen-turbo', ...streaming },
      [{ content: 'Hi' }],
      usageOf(10, 69),
    );
    provider.will(begins(opening));
    const stream = await openAiAt(gateway, { 'x-agent-session': 'sess_abc123' }).create(chatOf('Hi', streaming));
    const steps = [
      [309, first],
      [1646, rest.join('')],
    ];
    for await (const { usage } of stream) {
      const [wait, text] = steps.shift() ?? [0, ''];
      vi.advanceTimersByTime(wait);
      provider.requests[1].response.write(text);
      if (usage) provider.requests[1].response.end();
    }

    await expect.poll(() => gateway.finished.length).toBe(2);
    expect(fields().ai_log).toBe(
      '{"session_id":"sess_abc123","model":"qwen-turbo","input_token":"10","output_token":"69","llm_first_token_duration":"309","llm_service_duration":"1955"}',
    );
    expect(gateway.metrics()).toContain(
      `${PREFIX}input_token{ai_route="test",ai_cluster="app",ai_model="qwen-turbo",ai_consumer="none",lane="base"} 24\n`,
    );
    const names = [
      'output_token',
      'llm_service_duration',
      'llm_duration_count',
      'llm_first_token_duration',
      'llm_stream_duration_count',
    ];
    expect(names.map((name) => count(name))).toEqual([507, 6470, 2, 309, 1]);
    expect(span).toEqual({});
  });

  test('token details', async () => {
    const { run } = await start({
      attributes: logged('reasoning_tokens', 'cached_tokens', 'input_token_details', 'output_token_details'),
    });
    const usage = {
      ...usageOf(100, 50),
      prompt_tokens_details: { cached_tokens: 80 },
      completion_tokens_details: { reasoning_tokens: 25 },
    };
    expect(await run(says('Hi', usage))).toMatchObject({
      reasoning_tokens: '25',
      cached_tokens: '80',
      input_token_details: '{"cached_tokens":80}',
      output_token_details: '{"reasoning_tokens":25}',
    });
  });

  test.each([false, true])('another protocol, with apply_to_span %s', async (apply_to_span) => {
    const paths = { model: 'model_id', input_token: 'input_tokens', output_token: 'output_tokens' };
    const attributes = Object.entries(paths).map(([key, name]) =>
      from('response_body', key, `usage.models.0.${name}`, { apply_to_span }),
    );
    const { run, count, span } = await start({ attributes });
    const log = await run(
      sends({ usage: { models: [{ model_id: 'qwen-max', input_tokens: 343, output_tokens: 153 }] } }),
    );
    expect(log).toEqual({
      model: 'qwen-max',
      input_token: '343',
      output_token: '153',
      llm_service_duration: expect.any(String),
    });
    expect(['input_token', 'output_token'].map((name) => count(name, { ai_model: 'qwen-max' }))).toEqual([343, 153]);
    expect(span).toEqual(apply_to_span ? { model: 'qwen-max', input_token: 343, output_token: 153 } : {});
  });

  test.each([false, true])('the consumer, with as_separate_log_field %s', async (as_separate_log_field) => {
    const { run, fields, count } = await start({
      attributes: [from('request_header', 'consumer', 'x-mse-consumer', { as_separate_log_field })],
    });
    const log = await run(says('Hi'), chatOf(), { headers: { 'x-mse-consumer': 'team', 'x-mse-tag': 'gray' } });
    expect([log.consumer, fields().consumer]).toEqual(
      as_separate_log_field ? [undefined, 'team'] : ['team', undefined],
    );
    expect(count('input_token', { ai_consumer: 'team', lane: 'gray' })).toBe(10);
  });

  test.each([false, true])('the question and the answer by their paths, with stream %s', async (stream) => {
    const attributes = [
      from('request_body', 'question', 'messages.@reverse.0.content'),
      from('response_streaming_body', 'answer', 'choices.0.delta.content', { rule: 'append' }),
      from('response_body', 'answer', 'choices.0.message.content'),
    ];
    const messages = ['Earlier', 'What is 2+2?'].map((content) => ({ role: 'user', content }));
    const log = await (await start({ attributes })).run(says('答案是 4 😀'), { messages, stream });
    expect(log).toMatchObject({ question: 'What is 2+2?', answer: '答案是 4 😀' });
  });

  test('a conversation with reasoning, and tool calls from a stream', async () => {
    const attributes = [
      from('request_body', 'messages', 'messages'),
      ...logged('question', 'answer', 'reasoning', 'tool_calls'),
    ];
    const { run } = await start({ session_id_header: 'x-session-id', attributes });
    const call = (index, text, opening = {}) => ({
      tool_calls: [{ index, ...opening, function: { ...opening.function, arguments: text } }],
    });
    const opening = (id, name) => ({ id, type: 'function', function: { name } });
    const deltas = [
      { reasoning_content: 'I need ' },
      { reasoning_content: 'a tool.' },
      call(0, '', opening('call_abc123', 'get_weather')),
      call(0, '{"location":'),
      call(1, '{}', opening('call_2', 'get_time')),
      call(0, '"Beijing"}'),
    ];
    const chat = chatOf("What's the weather in Beijing?", { model: 'deepseek-reasoner', stream: true });
    const headers = { 'x-session-id': 'sess_abc123', 'x-agent-session': 'other' };
    expect(await run(streams(streamEvents(chat, deltas)), chat, { headers })).toMatchObject({
      session_id: 'sess_abc123',
      messages: chat.messages,
      question: "What's the weather in Beijing?",
      reasoning: 'I need a tool.',
      tool_calls: [
        {
          index: 0,
          id: 'call_abc123',
          type: 'function',
          function: { name: 'get_weather', arguments: '{"location":"Beijing"}' },
        },
        { index: 1, id: 'call_2', type: 'function', function: { name: 'get_time', arguments: '{}' } },
      ],
      model: 'deepseek-reasoner',
    });
  });

  test('filters on paths and content types', async () => {
    const { run } = await start({
      enable_path_suffixes: [CHAT_PATH, '/v1/embeddings', '/generateContent'],
      enable_content_types: ['text/event-stream', 'application/json'],
      attributes: [from('request_body', 'model', 'model'), from('request_header', 'consumer', 'x-mse-consumer')],
    });
    const body = completion('served', { content: 'Hi' }, usageOf(1, 2));
    expect(await run(sends(body), chatOf(), { path: '/v1/completions' })).toBeUndefined();
    expect(await run(sends(body), chatOf(), { path: '/api/v1/embeddings?x=1' })).toMatchObject({
      model: 'gpt-4',
      input_token: '1',
    });
    expect(await run(sends(body, 200, { 'content-type': 'text/plain' }))).not.toHaveProperty('input_token');
    const everywhere = await start({ enable_path_suffixes: ['*'] });
    expect(await everywhere.run(sends(body), chatOf(), { path: '/any' })).toMatchObject({ model: 'served' });
  });
});

describe('other formats', () => {
  const attributes = logged('question', 'answer', 'reasoning', 'tool_calls', 'cached_tokens', 'input_token_details');
  const expected = {
    question: 'Weather?',
    answer: 'Let me see.',
    reasoning: 'Hm.',
    tool_calls: [{ function: { name: 'weather', arguments: '{"city":"Oslo"}' } }],
    input_token: '30',
    output_token: '15',
    cached_tokens: '20',
  };

  test('Claude', async () => {
    const { run } = await start({ attributes });
    const usage = { input_tokens: 10, cache_read_input_tokens: 20, output_tokens: 15 };
    const message = { type: 'message', role: 'assistant', model: 'claude', usage };
    const tool = { type: 'tool_use', id: 'toolu_1', name: 'weather' };
    const content = [
      { type: 'thinking', thinking: 'Hm.' },
      { type: 'text', text: 'Let me see.' },
      { ...tool, input: { city: 'Oslo' } },
    ];
    const delta = (index, type, fields) => ({ type: 'content_block_delta', index, delta: { type, ...fields } });
    const events = [
      { type: 'message_start', message: { ...message, content: [], usage: { ...usage, output_tokens: 1 } } },
      { type: 'ping' },
      delta(0, 'thinking_delta', { thinking: 'Hm.' }),
      ...['Let me', ' see.'].map((text) => delta(1, 'text_delta', { text })),
      { type: 'content_block_start', index: 2, content_block: { ...tool, input: {} } },
      ...['{"city"', ':"Oslo"}'].map((partial_json) => delta(2, 'input_json_delta', { partial_json })),
      { type: 'message_delta', delta: { stop_reason: 'tool_use' }, usage: { input_tokens: null, output_tokens: 15 } },
    ].map((data) => `event: ${data.type}\n${event(data)}`);
    const messages = [[{ type: 'text', text: 'Weather?' }], [{ type: 'tool_result', content: 'x' }]].map((content) => ({
      role: 'user',
      content,
    }));
    for (const act of [sends({ ...message, content }), streams(events)]) {
      const log = await run(act, { messages }, { path: '/v1/messages' });
      expect(log).toMatchObject({
        ...expected,
        model: 'claude',
        input_token_details: '{"cache_read_input_tokens":20}',
      });
    }
  });

  test('Gemini', async () => {
    const { run } = await start({ attributes });
    const usageMetadata = {
      promptTokenCount: 30,
      cachedContentTokenCount: 20,
      candidatesTokenCount: 9,
      thoughtsTokenCount: 6,
    };
    const parts = [
      { text: 'Hm.', thought: true },
      { text: 'Let me' },
      { text: ' see.' },
      { functionCall: { name: 'weather', args: { city: 'Oslo' } } },
    ];
    const response = (...parts) => ({ candidates: [{ content: { role: 'model', parts } }], usageMetadata });
    const events = parts.map((part) => response(part));
    for (const [method, act] of [
      ['generateContent', sends(response(...parts))],
      ['streamGenerateContent', sends(events)],
      ['streamGenerateContent?alt=sse', streams(events.map((data) => event(data).replaceAll('\n', '\r\n')))],
    ]) {
      const log = await run(
        act,
        { contents: [{ parts: [{ text: 'Weather?' }] }] },
        { path: `/v1beta/models/gemini-pro:${method}` },
      );
      expect(log).toMatchObject({ ...expected, model: 'gemini-pro' });
    }
  });
});

test('each source and rule, defaults, the length limit and span keys', async () => {
  const content = 'choices.0.delta.content';
  const attributes = [
    from('fixed_value', 'fixed', 'v', { apply_to_log: false, apply_to_span: true, trace_span_key: 'ai.fixed' }),
    from('response_header', 'header', 'X-Request-Id'),
    from('request_header', 'absent', 'x-none', { default_value: 'none' }),
    from('request_body', 'cut', 'messages'),
    ...['first', 'replace', 'append'].map((rule) => from('response_streaming_body', rule, content, { rule })),
  ];
  const { run, span } = await start({ attributes, value_length_limit: 6, disable_openai_usage: true });
  const events = streamEvents(
    chatOf('', streaming),
    ['abc', 'de😀', 'f'].map((content) => ({ content })),
    usageOf(1, 1),
  );
  const { llm_first_token_duration, llm_service_duration, ...log } = await run(
    streams(events, { 'x-request-id': 'r1' }),
  );
  expect(log).toEqual({ header: 'r1', absent: 'none', cut: '[{"rol', first: 'abc', replace: 'f', append: 'abcde' });
  expect(span).toEqual({ 'ai.fixed': 'v' });
});

test('session headers are tried in their order', async () => {
  const headers = { 'x-agent-session': 'last', 'x-clawdbot-session-key': 'second' };
  expect((await (await start()).run(says('Hi'), chatOf(), { headers })).session_id).toBe('second');
});

test('a stream passes byte for byte, and compressed responses are counted', async () => {
  const { provider, gateway, count } = await start();
  const text = `: hi\r\n\r\ndata:not json\n\n${event({ ...chunk('m', {}), usage: usageOf(3, 4) })}`;
  const gzip = { 'content-encoding': 'gzip' };
  provider.will(
    streams([text]),
    streams(gzipSync(text), gzip),
    sends(gzipSync(JSON.stringify({ usage: usageOf(3, 4) })), 200, gzip),
  );
  expect([(await post(gateway)).text, (await post(gateway)).text]).toEqual([text, text]);
  await post(gateway);
  expect(count('output_token')).toBe(12);
});

test('a stream counts when its client hangs up after the last event', async () => {
  const { provider, gateway, count } = await start();
  provider.will(begins(streamEvents({}, []).join('')));
  const client = dialWire(gateway.port).send(`POST ${CHAT_PATH} HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n`);
  await client.until('[DONE]');
  client.socket.resetAndDestroy();
  await expect.poll(() => count('llm_stream_duration_count')).toBe(1);
});

test('errors and nonsense stay out of the metrics', async () => {
  const { gateway, run, count } = await start();
  await run(errs(404), chatOf('Hi', { model: 'made-up' }));
  await run(says('Hi', { prompt_tokens: -5, completion_tokens: 'many' }));
  expect(gateway.metrics()).not.toContain('made-up');
  expect(['input_token', 'output_token', 'llm_duration_count'].map((name) => count(name))).toEqual([0, 0, 1]);
});

test('models and consumers are bounded, and the lane survives that', () => {
  const metrics = new Metrics();
  const counters = new ModelMetrics(metrics);
  const flow = { lane: 'gray', service: 'app' };
  for (let i = 0; i < 10_000; i++) counters.count(flow, `c${i % 301}`, { call: {}, model: `m${i % 70}`, input: 1 });
  const text = metrics.render();
  const distinct = (label) => new Set(text.match(new RegExp(`${label}="\\w+"`, 'g'))).size;
  expect([distinct('ai_model'), distinct('ai_consumer')]).toEqual([65, 257]);
  expect(metricSum(text, `${PREFIX}input_token`, { lane: 'gray' })).toBe(10_000);
});

test.each([
  [{ key: 'anwser' }, '"answer"'],
  [from('request_body', 'a', 'a.@keys'), 'cannot read the path'],
  [from('request_header', 'lane', 'x-lane', { as_separate_log_field: true }), 'its own field lane'],
])('refuses the attribute %j', (attribute, message) =>
  expect(start({ attributes: [attribute] })).rejects.toThrow(message),
);
