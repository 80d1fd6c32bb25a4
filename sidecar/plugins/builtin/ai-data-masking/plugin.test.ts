import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { log } from '../../../../core/log.js';
import { metricSum } from '../../../../test/support/http.js';
import {
  begins,
  chatOf,
  completion,
  contentIn,
  echoes,
  event,
  eventsIn,
  openAiAt,
  piece,
  post,
  says,
  sends,
  serveModel,
  streamEvents,
  streams,
} from '../../../../test/support/model-provider.js';
import { pluginOf } from '../../../../test/support/plugins.js';
import { scopeForEachTest } from '../../../../test/support/test-scope.js';
import { Masks } from './masks.js';

const scope = scopeForEachTest();

const BLOCKED = 'Sensitive words found in the question or answer have been blocked';
const rules = [
  { regex: '%{MOBILE}', type: 'replace', value: '****' },
  { regex: '%{EMAILLOCALPART}@%{HOSTNAME:domain}', type: 'replace', restore: true, value: '****@$domain' },
  { regex: '%{IP}', type: 'replace', restore: true, value: '***.***.***.***' },
  { regex: '%{IDCARD}', type: 'replace', value: '****' },
  { regex: 'sk-[0-9a-zA-Z]*', restore: true, type: 'hash' },
];

async function start(config = {}, settings = {}) {
  const plugin = pluginOf('ai-data-masking', { deny_words: ['forbidden'], replace_roles: rules, ...config });
  const { provider, gateway } = await serveModel(scope, [plugin], { usual: echoes, settings });
  const answer = async (content, fields = {}) => {
    const response = await post(gateway, chatOf(content, fields));
    return fields.stream ? contentIn(response.text) : response.json().choices[0].message.content;
  };
  return { provider, gateway, answer };
}

describe("Higress's example", () => {
  const config = {
    system_deny: true,
    deny_openai: true,
    deny_jsonpath: ['$.messages[*].content'],
    deny_raw: true,
    deny_code: 200,
    deny_message: BLOCKED,
    deny_raw_message: `{"errmsg":"${BLOCKED}"}`,
    deny_content_type: 'application/json',
    deny_words: ['Custom sensitive word 1', 'Custom sensitive word 2'],
  };

  test.each([false, true])('masks a command and restores it, with stream %s', async (stream) => {
    const { provider, answer } = await start(config);
    const command = (host, key, user) =>
      `curl http://${host}/api/openai/v1/chat/completions -H "Authorization: ${key}" -H "Auth: ${user}@gmail.com"`;
    const reordered = (host, key, user) =>
      `curl -X POST \\\n -H "Auth: ${user}@gmail.com" -H "Authorization: ${key}" http://${host}/api`;
    const [plain, masked] = [
      ['172.20.5.14', 'sk-12345', 'test'],
      ['***.***.***.***', '48a7e98a91d93896d8dac522c5853948', '****'],
    ];
    provider.will(says(reordered(...masked)));
    expect(await answer(command(...plain), { stream })).toBe(reordered(...plain));
    expect(provider.requests[0].json.messages[0].content).toBe(command(...masked));
  });

  test('masks each kind of value, and denies its words', async () => {
    const { provider, answer } = await start(config);
    expect(await answer('13800138000 admin@gmail.com 192.168.0.1 110000000000000000')).toBe(
      '**** admin@gmail.com 192.168.0.1 ****',
    );
    expect(provider.requests[0].json.messages[0].content).toBe('**** ****@gmail.com ***.***.***.*** ****');
    expect(await answer('say Custom sensitive word 2')).toBe(BLOCKED);
  });
});

describe('a denied word', () => {
  test('in a request never reaches the provider, and the official client reads the denial', async () => {
    const { provider, gateway } = await start();
    const whole = await openAiAt(gateway).create(chatOf('a forbidden thing'));
    const streamed = await openAiAt(gateway).stream(chatOf('a forbidden thing')).finalChatCompletion();
    for (const { choices } of [whole, streamed]) {
      expect(choices).toMatchObject([{ message: { content: BLOCKED }, finish_reason: 'content_filter' }]);
    }
    expect(provider.requests).toEqual([]);
    expect(metricSum(gateway.metrics(), 'lanemesh_ai_denied_total', { found_in: 'request' })).toBe(2);
  });

  test('is an error for the client under an error status', async () => {
    const { gateway } = await start({ deny_code: 403, deny_message: 'No.' });
    await expect(openAiAt(gateway).create(chatOf('forbidden', { stream: true }))).rejects.toThrow('403 No.');
  });

  const withArguments = (text) => ({
    role: 'assistant',
    tool_calls: [{ id: 'c', function: { name: 'f', arguments: text } }],
  });
  test.each([
    ['escapes', '{"messages":[{"role":"user","content":"\\u0066orbidden"}]}'],
    ['content parts', chatOf(['forb', 'idden'].map((text) => ({ type: 'text', text })))],
    ['escaped arguments', { messages: [withArguments('{"a":"\\u0066orbidden"}')] }],
    ['a byte-order mark', `\ufeff${JSON.stringify(chatOf('forbidden'))}`],
    ['compression', gzipSync(JSON.stringify(chatOf('forbidden'))), { 'content-encoding': 'gzip' }],
    ['another content type', chatOf('forbidden'), { 'content-type': 'text/plain' }],
    ['capitals in a key', { Messages: [{ content: 'forbidden' }] }],
    ['escapes in a tool result', chatOf('{"a":"\\u0066orbidden"}')],
    ['an embedding request', { model: 'e', input: ['forbidden'] }],
  ])('is not hidden by %s', async (_, body, headers = {}) => {
    const { provider, gateway } = await start();
    expect((await post(gateway, body, { headers })).text).toContain(BLOCKED);
    expect(provider.requests).toEqual([]);
  });

  test('is not smuggled in a repeated key', async () => {
    const { provider, gateway } = await start();
    await post(gateway, '{"seed":9223372036854775807,"messages":[{"content":"forbidden","content":"fine"}]}');
    expect(provider.requests[0].text).toBe('{"seed":9223372036854775807,"messages":[{"content":"fine"}]}');
  });

  test('in a response replaces all of it but the usage', async () => {
    const { provider, gateway } = await start();
    provider.will(says('a forbidden thing'));
    const response = await post(gateway);
    expect(response.text).not.toContain('forbidden');
    expect(response.json()).toMatchObject({
      choices: [{ message: { content: BLOCKED } }],
      usage: { total_tokens: 30 },
    });
  });

  test('ends a stream that flowed until then, and cancels the provider', async () => {
    const { provider, gateway } = await start();
    provider.will(begins(piece('It is forb')));
    let seen = '';
    const stream = openAiAt(gateway)
      .stream(chatOf())
      .on('content', (delta) => (seen += delta));
    await expect.poll(() => seen).toBe('It is ');
    provider.requests[0].response.write(piece('idden'));
    expect(await stream.finalContent()).toBe(`It is ${BLOCKED}`);
    await expect.poll(() => provider.requests[0].closed).toBe(true);
  });
});

describe('log probabilities', () => {
  const tokens = [{ token: 'forb', top_logprobs: [{ token: 'forbidden' }] }];
  const chat = (field, logprobs) => ({ choices: [{ index: 0, [field]: { content: 'Hi' }, logprobs }] });
  const part = (logprobs) => ({ type: 'output_text', text: 'Hi', logprobs });
  const response = (logprobs) => ({ object: 'response', output: [{ content: [part(logprobs)] }] });
  const gemini = (logprobsResult) => ({ candidates: [{ content: { parts: [{ text: 'Hi' }] }, logprobsResult }] });
  const events = (list, mapping) => [
    chat('delta', mapping),
    gemini(mapping),
    { type: 'response.output_text.delta', delta: 'Hi', logprobs: list },
    { type: 'response.content_part.done', part: part(list) },
    { type: 'response.output_item.done', item: { content: [part(list)] } },
    { type: 'response.completed', response: response(list) },
  ];
  const wholes = (list, mapping) => [chat('message', mapping), gemini(mapping), response(list)];

  async function passed(config) {
    const { provider, gateway } = await start(config);
    const through = (act) => (provider.will(act), post(gateway));
    const seen = eventsIn((await through(streams(events(tokens, { tokens }).map((each) => event(each))))).text);
    for (const body of wholes(tokens, { tokens })) seen.push((await through(sends(body))).json());
    return seen;
  }

  test.each([{}, { deny_raw: true }])('are withheld while words are denied: %j', async (config) => {
    expect(await passed(config)).toEqual([...events([], null), ...wholes([], null)]);
  });

  test('pass when no word is denied', async () => {
    expect(await passed({ deny_words: [] })).toEqual([...events(tokens, { tokens }), ...wholes(tokens, { tokens })]);
  });
});

describe('scopes', () => {
  test('a rule may match a JSON key with its value', async () => {
    const replace_roles = [{ regex: '"password":\\s*"[^"]*"', type: 'replace', value: '"password":"*"' }];
    const [json, masked] = ['{"p\\u0061ssword": "x","a":"\\n"}', '{"password":"*","a":"\\n"}'];
    const { provider, gateway } = await start({ replace_roles, deny_raw: true });
    provider.will(says('ok'));
    await post(gateway, json);
    await post(gateway, chatOf(json));
    expect([provider.requests[0].text, provider.requests[1].json]).toEqual([masked, chatOf(masked)]);
  });

  test('an answer in JSON stays JSON when it is restored', async () => {
    const { provider, answer } = await start({
      replace_roles: [{ regex: 'C:\\S+', type: 'replace', value: 'PATH', restore: true }],
    });
    provider.will(says('{"file": "PATH"}'));
    expect(JSON.parse(await answer('Open C:\\users'))).toEqual({ file: 'C:\\users' });
  });

  test("OpenAI's leaves the protocol's own fields, and other bodies, alone", async () => {
    const { provider, gateway } = await start({ deny_words: ['user', 'assistant', 'stop'] });
    const image = { type: 'image_url', image_url: { url: 'data:image/png;base64,13800138000' } };
    const call = (phone) => ({
      role: 'assistant',
      tool_calls: [{ id: 'call_13800138000', function: { name: 'f', arguments: `{"phone": ${phone}}` } }],
    });
    const chat = (phone) => ({ model: 'm-20240229', messages: [{ role: 'user', content: [image] }, call(phone)] });
    provider.will(says('ok'), sends({ note: 'user' }));
    expect((await post(gateway, chat('13800138000'))).json().choices[0].message.content).toBe('ok');
    expect(provider.requests[0].json).toEqual(chat('"****"'));
    expect((await post(gateway, { note: 'user' })).json()).toEqual({ note: 'user' });
  });

  test('JSONPath takes only what it selects', async () => {
    const { provider, gateway } = await start({
      deny_jsonpath: '$.text',
      deny_code: 451,
      deny_raw_message: 'no',
      deny_content_type: 'text/plain',
    });
    provider.will(sends({ echo: '****@x.com forbidden' }), sends({ text: 'forbidden' }));
    expect((await post(gateway, { text: ['a@x.com'], other: 'forbidden b@x.com' })).json()).toEqual({
      echo: 'a@x.com forbidden',
    });
    expect(provider.requests[0].json).toEqual({ text: ['****@x.com'], other: 'forbidden b@x.com' });
    for (const body of [{ text: 'fine' }, { text: 'forbidden' }]) {
      expect(await post(gateway, body)).toMatchObject({
        status: 451,
        text: 'no',
        headers: { 'content-type': 'text/plain' },
      });
    }
  });

  test.each([
    ['text/plain', 'to a@x.com', 'to ****@x.com', 'forbidden'],
    ['application/json', '{"a@x.com": "hi\\na@x.com"}', '{"****@x.com": "hi\\n****@x.com"}', '{"\\u0066orbidden":1}'],
    ['application/x-www-form-urlencoded', 'a=b+c&to=a%40x.com', 'a=b+c&to=****%40x.com', 'q=%66orbidden'],
  ])('raw takes all of %s', async (type, plain, masked, denied) => {
    const { provider, gateway } = await start({ deny_raw: true });
    const headers = { 'content-type': type };
    provider.will(sends('for ****@x.com', 200, { 'content-type': 'text/plain' }));
    expect((await post(gateway, plain, { headers })).text).toBe('for a@x.com');
    expect(provider.requests[0].text).toBe(masked);
    expect((await post(gateway, denied, { headers })).json()).toEqual({ errmsg: BLOCKED });
  });
});

test.each([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['br', brotliCompressSync],
])('reads responses in %s', async (coding, compress) => {
  const { provider, answer } = await start();
  const headers = { 'content-encoding': coding };
  const events = (...pieces) =>
    compress(
      streamEvents(
        {},
        pieces.map((content) => ({ content })),
      ).join(''),
    );
  provider.will(sends(compress(JSON.stringify(completion('m', { content: '****@x.com' }))), 200, headers));
  provider.will(streams(events('**', '**@x.com'), headers), streams(events('forb', 'idden'), headers));
  expect(await answer('a@x.com')).toBe('a@x.com');
  expect(await answer('a@x.com', { stream: true })).toBe('a@x.com');
  expect(await answer('a@x.com', { stream: true })).toBe(BLOCKED);
});

describe('what cannot be inspected is refused', () => {
  const large = JSON.stringify(chatOf('x'.repeat(2000)));

  test.each([
    ['large', 413, large],
    ['large and chunked', 413, large, { 'transfer-encoding': 'chunked' }],
    ['large when decompressed', 413, gzipSync(large), { 'content-encoding': 'gzip' }],
    ['in an unknown coding', 415, '{}', { 'content-encoding': 'zstd' }],
    ['in gzip, cut short', 400, gzipSync('{}').subarray(0, -4), { 'content-encoding': 'gzip' }],
    ['almost JSON', 400, '{"messages":[],"t":NaN}', { 'content-type': 'text/plain' }],
    ['in UTF-16', 400, Buffer.from('\ufeff{"messages":[]}', 'utf16le'), { 'content-type': 'text/plain' }],
    ['in Latin-1', 415, Buffer.from(JSON.stringify(chatOf('é')), 'latin1')],
  ])('a request that is %s', async (_, status, body, headers = {}) => {
    const { provider, gateway } = await start({ max_body_bytes: 1000 });
    const response = await post(gateway, body, { headers });
    expect([response.status, response.json().error.type]).toEqual([status, 'invalid_request_error']);
    expect(provider.requests).toEqual([]);
  });

  test.each([
    ['larger than 1000', sends(large)],
    ['larger than 1000', sends(gzipSync(large), 200, { 'content-encoding': 'gzip' })],
    ['not valid gzip', sends('xxxx', 200, { 'content-encoding': 'gzip' })],
    ['content-encoding is unknown', sends('xxxx', 200, { 'content-encoding': 'zstd' })],
  ])('a response: %s', async (cause, act) => {
    const { provider, gateway } = await start({ max_body_bytes: 1000 });
    provider.will(act);
    const response = await post(gateway, chatOf(), { headers: { 'accept-encoding': 'zstd, gzip;q=0.5' } });
    expect(response).toMatchObject({ status: 502, text: expect.stringContaining(cause) });
    expect(provider.requests[0].headers['accept-encoding']).toBe('gzip;q=0.5');
  });
});

describe('system_deny', () => {
  function supply(content) {
    const file = join(scope.folder(), 'words.txt');
    writeFileSync(file, content);
    return { system_deny_file: file };
  }

  test('warns when it has no list', async () => {
    const warn = vi.spyOn(log, 'warn');
    await start({ system_deny: false });
    expect(warn).not.toHaveBeenCalled();
    await start();
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('system_deny_file'), expect.anything());
  });

  test.each(['utf8', 'utf16le'])('reads a list that Windows saved in %s, and follows it', async (encoding) => {
    const settings = supply(Buffer.from('\ufeff机密 \r\n\r\ncafé\r\n', encoding));
    const { answer } = await start({}, settings);
    expect([await answer('是机密'), await answer('cafe\u0301'), await answer('later')]).toEqual([
      BLOCKED,
      BLOCKED,
      'later',
    ]);
    writeFileSync(settings.system_deny_file, 'later');
    await expect.poll(() => answer('later')).toBe(BLOCKED);
    expect(await (await start({ system_deny: false }, settings)).answer('later')).toBe('later');
  });

  test('names the line of a list in a legacy code page', async () => {
    const settings = supply(Buffer.from('one\ncafé\n', 'latin1'));
    await expect(start({}, settings)).rejects.toThrow('words.txt:2: the word list is not in UTF-8');
  });
});

test.each([
  [{ regex: '%{EMAILADRESS}', type: 'hash' }, 'EMAILADDRESS'],
  [{ regex: 'a(?=b)', type: 'hash' }, '(?='],
  [{ regex: '%{IP:ip}', type: 'replace', value: '$host' }, 'no group for $host'],
  [{ regex: 'a', type: 'replace' }, 'value: is required'],
])('refuses the rule %j', (rule, message) => expect(start({ replace_roles: [rule] })).rejects.toThrow(message));

test('other requests are served while a dense one is masked', async () => {
  const { provider, gateway, answer } = await start();
  const { apply } = Masks.prototype;
  const begun = new Promise((resolve) => {
    vi.spyOn(Masks.prototype, 'apply').mockImplementation(function (text) {
      resolve(undefined);
      return apply.call(this, text);
    });
  });
  post(gateway, chatOf('13800138000 a@b.cn 10.0.0.1 '.repeat(100_000))).catch(() => undefined);
  await begun;
  expect(await answer('Call 13800138000')).toBe('Call ****');
  expect([provider.requests.length, gateway.arrived[0].exchange.outcome]).toEqual([1, undefined]);
});
