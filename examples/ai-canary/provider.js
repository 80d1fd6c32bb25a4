// Stands in for a model provider. Its two models are made up: the new one says less, and starts sooner.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { completion, errorBody, streamEvents, usageOf } from './wire-format.js';

const models = new Map([
  [
    'chat-v1',
    {
      waitMs: 120,
      answer: (question) => `Thank you for writing. You said "${question}", and I will look into it as soon as I can.`,
    },
  ],
  ['chat-v2', { waitMs: 40, answer: (question) => `On it: "${question}".` }],
]);

/** Four characters make a token here. */
const tokensOf = (text) => text.match(/.{1,4}/gsu) ?? [];

async function answer(request, response, key) {
  const send = (status, body) =>
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  const chat = await json(request);
  const model = models.get(chat.model);
  if (request.headers.authorization !== `Bearer ${key}`) {
    return send(401, errorBody('Incorrect API key provided.', 'invalid_request_error', 'invalid_api_key'));
  }
  if (!model) return send(404, errorBody('No such model.', 'invalid_request_error', 'model_not_found'));

  const { content } = chat.messages.at(-1);
  const question = Array.isArray(content) ? content.map((part) => part.text).join(' ') : (content ?? '');
  const tokens = tokensOf(model.answer(question));
  const usage = usageOf(tokensOf(question).length, tokens.length);
  await sleep(model.waitMs);
  if (!chat.stream) return send(200, completion(chat.model, { content: tokens.join('') }, usage));

  response.writeHead(200, { 'content-type': 'text/event-stream' });
  for (const event of streamEvents(
    chat,
    tokens.map((content) => ({ content })),
    usage,
  )) {
    response.write(event);
    await sleep(5);
  }
  response.end();
}

export const mockProvider = (key) =>
  createServer((request, response) => answer(request, response, key).catch(() => response.destroy()));
