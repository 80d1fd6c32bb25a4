import { createServer, request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import OpenAI from 'openai';
import { chunk, completion, errorBody, event, streamEvents, usageOf } from '../../examples/ai-canary/wire-format.js';
import { send } from './http.js';
import { servePlugins } from './plugins.js';

export * from '../../examples/ai-canary/wire-format.js';

export const CHAT_PATH = '/v1/chat/completions';
export const EVENT_STREAM = { 'content-type': 'text/event-stream; charset=utf-8' };

// What a provider may do with a request.

export const sends =
  (body, status = 200, headers = {}) =>
  (response) =>
    response
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));

export const errs = (status, message = `error ${status}`, headers = {}) =>
  sends(errorBody(message, status >= 500 ? 'server_error' : 'invalid_request_error'), status, headers);

/** Writes seven bytes at a time, so that lines and characters are cut. */
export const streams =
  (events, headers = {}) =>
  async (response) => {
    const bytes = Buffer.isBuffer(events) ? events : Buffer.from(events.join(''));
    response.writeHead(200, { ...EVENT_STREAM, ...headers });
    for (let at = 0; at < bytes.length && !response.destroyed; at += 7) {
      response.write(bytes.subarray(at, at + 7));
      await turn();
    }
    response.end();
  };

/** Answers as the request asks: whole, or as a stream of three characters an event. */
export const says =
  (text, usage = usageOf(10, 20)) =>
  (response, chat) => {
    if (!chat?.stream) return sends(completion(chat?.model, { content: text }, usage))(response);
    const deltas = (text.match(/.{1,3}/gsu) ?? []).map((content) => ({ content }));
    return streams(streamEvents(chat, deltas, usage))(response);
  };

/** One event of a stream. */
export const piece = (content) => event(chunk('m', { role: 'assistant', content }));

/** Begins a stream, and leaves it open. */
export const begins = (text) => (response) => response.writeHead(200, EVENT_STREAM).write(text);

export const echoes = (response, chat) => says(chat.messages.at(-1).content)(response, chat);

/** A model provider on loopback. It does what `will` has queued, and otherwise `usual`. */
export async function modelProvider(scope, usual = says('Hello.'), create = createServer) {
  const queue = [];
  const requests = [];
  const server = create(async (request, response) => {
    const bytes = await buffer(request);
    const { method, url, headers, socket } = request;
    const seen = {
      method,
      url,
      headers,
      socket,
      bytes,
      text: bytes.toString(),
      json: undefined,
      response,
      closed: false,
    };
    try {
      seen.json = JSON.parse(seen.text);
    } catch {
      // Some tests send other things.
    }
    response.on('close', () => (seen.closed = true));
    requests.push(seen);
    await (queue.shift() ?? usual)(response, seen.json);
  });
  const port = await scope.listen(server);
  return { port, origin: `http://127.0.0.1:${port}`, requests, will: (...acts) => void queue.push(...acts) };
}

/** A provider, and `plugins` in front of it. `usual` is the provider's, and the other options are `servePlugins`'s. */
export async function serveModel(scope, plugins, { usual = undefined, ...options } = {}) {
  const provider = await modelProvider(scope, usual);
  return { provider, gateway: await servePlugins(scope, plugins, { upstream: provider.port, ...options }) };
}

/** An entry of ai-proxy-multi's `providers` that points at a `modelProvider`. */
export const providerAt = ({ origin }, fields = {}) => ({
  name: 'openai',
  model: 'gpt-4',
  auth: {},
  override: { endpoint: origin },
  ...fields,
});

export const chatOf = (content = 'Hi', fields = {}) => ({
  model: 'gpt-4',
  messages: [{ role: 'user', content }],
  ...fields,
});

export const post = ({ port }, body = chatOf(), { path = CHAT_PATH, headers = {} } = {}) =>
  send(port, path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
  });

/** Asks for a chat, and gives the request, for a client that is going to `destroy` it. */
export const startChat = ({ port }) =>
  httpRequest({ host: '127.0.0.1', port, method: 'POST', agent: false })
    .on('error', () => undefined)
    .end(JSON.stringify(chatOf()));

/** The official client's chat completions, on a loopback port. */
export const openAiAt = ({ port }, defaultHeaders = {}) =>
  new OpenAI({ baseURL: `http://127.0.0.1:${port}/v1`, apiKey: 'client-key', maxRetries: 0, defaultHeaders }).chat
    .completions;

/** The JSON events of a stream. */
export const eventsIn = (text) => [...text.matchAll(/^data: (\{.*)$/gm)].map(([, data]) => JSON.parse(data));

export const contentIn = (text) =>
  eventsIn(text)
    .map(({ choices }) => choices[0]?.delta.content ?? '')
    .join('');
