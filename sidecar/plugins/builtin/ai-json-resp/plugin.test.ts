import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import {
  CHAT_PATH,
  chatOf,
  completion,
  errs,
  openAiAt,
  post,
  says,
  sends,
  serveModel,
  startChat,
} from '../../../../test/support/model-provider.js';
import { pluginOf } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';
import { checkPlugin } from '../../runtime/check-plugin.js';
import { serviceUrlOf } from './model-service.js';
import { schema } from './schema.js';
import { compileValidator } from './validator.js';

const scope = scopeForEachTest();

/** `config` may be a function of the provider's and the gateway's ports. */
async function start(config = {}, ...acts) {
  const { provider, gateway } = await serveModel(scope, []);
  provider.will(...acts);
  await gateway.update([
    pluginOf('ai-json-resp', typeof config === 'function' ? config(provider.port, gateway.port) : config),
  ]);
  return { provider, gateway };
}

const closed = (properties) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const numbered = closed({ n: { type: 'integer' } });

describe("Higress's examples", () => {
  const path = '/compatible-mode/v1/chat/completions';

  test('a request with no schema', async () => {
    const document = {
      apiVersion: '1.0',
      request: {
        endpoint: '/add_to_five',
        method: 'POST',
        port: 8080,
        headers: { 'Content-Type': 'application/json' },
        body: { x: 7 },
      },
    };
    const { gateway } = await start({}, says(`Here:\n\`\`\`json\n${JSON.stringify(document, null, 2)}\n\`\`\``));
    const response = await post(gateway, chatOf('give me a api doc for add the variable x to x+5'));
    expect(response.json()).toEqual(document);
    expect(response.headers).toMatchObject({
      'content-type': 'application/json',
      'content-disposition': 'attachment; filename="response.json"',
    });
  });

  test('a service by its domain and path', async () => {
    const jsonSchema = {
      title: 'ReasoningSchema',
      ...closed({ reasoning_steps: { type: 'array', items: { type: 'string' } }, answer: { type: 'string' } }),
    };
    const config = (servicePort) => ({
      serviceName: 'qwen',
      serviceDomain: '127.0.0.1',
      servicePort,
      apiKey: 'key',
      servicePath: path,
      jsonSchema,
    });
    const { provider, gateway } = await start(
      config,
      says('{"answer":"4"}'),
      says('{"reasoning_steps":["2+2"],"answer":"4"}'),
    );
    expect(await openAiAt(gateway, { cookie: 'mine' }).create(chatOf())).toEqual({
      reasoning_steps: ['2+2'],
      answer: '4',
    });
    const [first, second] = provider.requests;
    expect([first.url, first.headers.authorization, first.headers.cookie]).toEqual([path, 'Bearer key', undefined]);
    expect(second.json.messages).toMatchObject([
      { role: 'user', content: 'Hi' },
      { role: 'assistant', content: '{"answer":"4"}' },
      { role: 'user', content: expect.stringMatching(/required property 'reasoning_steps'.*ReasoningSchema/s) },
    ]);
  });

  test('a service by its URL', async () => {
    const optional = { type: ['string', 'null'] };
    const items = closed({ description: { type: 'string' }, due_date: optional, owner: optional });
    const jsonSchema = { title: 'ActionItemsSchema', ...closed({ action_items: { type: 'array', items } }) };
    const answer = { action_items: [{ description: 'Ship', due_date: null, owner: 'Ops' }] };
    const config = (port) => ({
      serviceName: 'qwen',
      serviceUrl: `http://127.0.0.1:${port}${path}`,
      apiKey: 'key',
      jsonSchema,
    });
    const { provider, gateway } = await start(config, says(JSON.stringify(answer)));
    expect((await post(gateway)).json()).toEqual(answer);
    expect(provider.requests[0].url).toBe(path);
  });

  test.each([
    [{}, '/chat'],
    [{ servicePath: '/other' }, '/other'],
  ])('the local gateway as the service, with %j', async (fields, url) => {
    const config = (_, servicePort) => ({
      serviceName: 'localservice',
      serviceDomain: '127.0.0.1',
      servicePort,
      ...fields,
    });
    const { provider, gateway } = await start(config, says('no'), says('So: [1]'));
    const headers = { authorization: 'mine', 'x-lanemesh-json-resp': 'true' };
    expect((await post(gateway, chatOf(), { path: '/chat', headers })).text).toBe('[1]');
    expect(provider.requests).toMatchObject([{ url }, { url, headers: { authorization: 'mine' } }]);
  });

  test('credentials that would sign in a shared connection are held back', async () => {
    const config = (port) => ({ serviceUrl: `http://127.0.0.1:${port}${path}` });
    const { provider, gateway } = await start(config, says('[1]'));
    await post(gateway, chatOf(), { headers: { authorization: 'Negotiate ann', cookie: 'a=1' } });
    const [{ headers }] = provider.requests;
    expect([headers.authorization, headers.cookie]).toEqual([undefined, 'a=1']);
  });

  test('the error after three retries', async () => {
    const { provider, gateway } = await start();
    const response = await post(gateway);
    expect([response.status, response.json()]).toEqual([
      500,
      { Code: 1006, Msg: expect.stringMatching(/^retry count exceed max retry count/) },
    ]);
    expect(provider.requests).toHaveLength(4);
  });

  test.each([
    [{ serviceDomain: 'dashscope.aliyuncs.com', servicePath: path }, `https://dashscope.aliyuncs.com${path}`],
    [{ serviceUrl: `https://dashscope.aliyuncs.com${path}` }, `https://dashscope.aliyuncs.com${path}`],
    [{ serviceUrl: 'llm.example.com:8443' }, `https://llm.example.com:8443${CHAT_PATH}`],
  ])('the address of %j', (config, href) => expect(serviceUrlOf(schema.parse(config)).href).toBe(href));
});

test.each([
  [1001, { jsonSchema: '{"type":' }],
  [1001, { jsonSchema: [1] }],
  [1002, { jsonSchema: { type: 'text' } }],
  [1002, { jsonSchema: { $ref: 'other.json' } }],
  [1002, { jsonSchema: { pattern: '(a)\\1' } }],
  [1002, { jsonSchema: { minimum: 1, exclusiveMinimum: true } }],
  [1003, {}, says('Sorry.')],
  [1004, {}, says(' ')],
  [1004, {}, sends(completion('m', { content: null }))],
  [1005, { jsonSchema: JSON.stringify(numbered) }, says('{"n":"1"}')],
  [1005, { enableSwagger: true, jsonSchema: { minimum: 1, exclusiveMinimum: true } }, says('1')],
  [1005, { jsonSchema: { $async: true, $schema: 'https://json-schema.org/draft-07/schema', const: 2 } }, says('1')],
  [1007, { contentPath: 'output.text' }, says('{}')],
  [1007, {}, errs(429)],
  [1007, {}, (response) => response.destroy()],
  [1008, { serviceName: 'qwen' }],
])('answers %i for %j (%#)', async (Code, config, act = says('{}')) => {
  const { gateway } = await start({ maxRetry: 0, ...config }, act);
  const response = await post(gateway);
  expect([response.status, response.json()]).toEqual([500, { Code, Msg: expect.any(String) }]);
});

test.each([
  [{ jsonSchema: numbered }, []],
  [{ jsonSchema: '{"type":' }, [/^spec.config.jsonSchema is not valid JSON.*code 1001/]],
  [
    { jsonSchema: { type: 'text' }, serviceName: 'qwen' },
    [/^spec.config.jsonSchema .*code 1002/, /^spec.config.serviceDomain .*set serviceDomain or.*code 1008/],
  ],
])('what validate and apply say of %j', async (config, expected) => {
  const { problems } = await checkPlugin(pluginOf('ai-json-resp', config));
  expect(problems.map(({ path, message }) => `${path.join('.')} ${message}`)).toEqual(
    expected.map((one) => expect.stringMatching(one)),
  );
});

test('a schema is followed to any depth', () => {
  const nest = (depth, leaf, wrap) => (depth === 0 ? leaf : wrap(nest(depth - 1, leaf, wrap)));
  const { problemWith } = compileValidator(
    nest(12, { type: 'integer' }, (a) => closed({ a })),
    7,
  );
  const problems = [1, 'x'].map((leaf) => problemWith(JSON.stringify(nest(12, leaf, (a) => ({ a })))));
  expect(problems).toEqual([undefined, `${'/a'.repeat(12)} must be integer`]);
});

test('patterns are kept apart, and do not backtrack', () => {
  const { problemWith } = compileValidator(closed({ a: { pattern: '^(a+)+$' }, b: { pattern: '^\\u4e2d' } }), 7);
  expect(problemWith('{"a":"aa","b":"中文"}')).toBeUndefined();
  expect(problemWith(`{"a":"${'a'.repeat(5000)}!","b":"中"}`)).toContain('/a must match');
});

test('takes the piece that matches, as it was written, from a compressed response at another path', async () => {
  const body = gzipSync(
    JSON.stringify({ output: { text: 'Not {"another": "object, and a longer one"} but {"n": 9007199254740993}' } }),
  );
  const config = { jsonSchema: numbered, contentPath: 'output.text', enableContentDisposition: false };
  const response = await post((await start(config, sends(body, 200, { 'content-encoding': 'gzip' }))).gateway);
  expect([response.text, response.headers['content-disposition']]).toEqual(['{"n": 9007199254740993}', undefined]);
});

test('refuses a stream', async () => {
  const { provider, gateway } = await start();
  await expect(openAiAt(gateway).create(chatOf('Hi', { stream: true }))).rejects.toMatchObject({
    status: 400,
    param: 'stream',
  });
  expect(provider.requests).toEqual([]);
});

const direct = (port) => ({ serviceUrl: `http://127.0.0.1:${port}`, apiKey: 'sk-secret' });

test("the service's errors do not show its key", async () => {
  const { gateway } = await start(direct, errs(403, 'sk-secret may not'), errs(401, 'sk-s***et is wrong'));
  expect((await post(gateway)).json().Msg).toBe('the service answered 403: [redacted] may not');
  expect((await post(gateway)).json().Msg).toBe('the service gave no answer: it refused the apiKey');
});

test.each([[{}], [direct]])('a client that leaves ends the asking (%#)', async (config) => {
  const { provider, gateway } = await start(config, says('no'), () => undefined);
  const call = startChat(gateway);
  await expect.poll(() => provider.requests.length).toBe(2);
  call.destroy();
  await expect.poll(() => provider.requests[1].closed).toBe(true);
  await expect.poll(() => gateway.finished.length).toBe(1);
  expect(provider.requests).toHaveLength(2);
});
