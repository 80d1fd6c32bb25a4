import type { Exchange } from '../../../proxy/exchange.js';
import { ERROR_HEADER, fail, Failure, reply } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import { readBody } from '../../../proxy/read-body.js';
import { BODY_LIMIT } from './bounded-body.js';
import { decompressRequest } from './decompress.js';
import { isObject, parseJson } from './json.js';
import type { JsonObject } from './json.js';

export interface ChatRequest extends JsonObject {
  messages: JsonObject[];
}

export class InvalidRequest extends Failure {
  constructor(
    /** The field at fault. */
    readonly param: string,
    problem: string,
  ) {
    super(400, 'invalid-request', `${param} ${problem}`);
  }
}

function errorTypeOf(status: number): string {
  if (status >= 500) return 'server_error';
  return status === 429 ? 'rate_limit_error' : 'invalid_request_error';
}

/** `fail`, with the body in OpenAI's error shape so that its clients show the message. */
export function failAsOpenAi(exchange: Exchange, error: unknown): void {
  if (!(error instanceof Failure) || exchange.sent || exchange.outcome || exchange.failure) {
    fail(exchange, error);
    return;
  }
  const { status, reason, message } = error;
  const type = errorTypeOf(status);
  const param = error instanceof InvalidRequest ? error.param : null;
  replyWithFailure(exchange, error, { error: { message, type, param, code: reason.replaceAll('-', '_') } });
}

export function replyWithFailure(exchange: Exchange, failure: Failure, body: JsonObject): void {
  const headers = { 'content-type': 'application/json', [ERROR_HEADER]: failure.reason, ...failure.headers };
  exchange.failure = failure;
  exchange.call?.cancel();
  try {
    reply(exchange, failure.status, Headers.from(headers), JSON.stringify(body));
  } catch (error) {
    fail(exchange, error);
  }
}

/** A request's whole body, decompressed. */
export async function readPlainBody(exchange: Exchange, limit = BODY_LIMIT): Promise<Buffer> {
  const body = await readBody(exchange, limit);
  return decompressRequest(body, exchange.request.headers, limit);
}

const ROLES = ['system', 'developer', 'user', 'assistant', 'tool', 'function'];
const absent = (value: unknown) => value === undefined || value === null;

function checkEach(list: unknown, at: string, check: (item: JsonObject, at: string) => void): void {
  if (!Array.isArray(list)) throw new InvalidRequest(at, 'must be an array');
  list.forEach((item: unknown, i) => {
    if (!isObject(item)) throw new InvalidRequest(`${at}[${i}]`, 'must be an object');
    check(item, `${at}[${i}]`);
  });
}

function checkString(holder: unknown, key: string, at: string): void {
  if (!isObject(holder) || typeof holder[key] !== 'string') {
    throw new InvalidRequest(`${at}.${key}`, 'must be a string');
  }
}

function checkMessage(message: JsonObject, at: string): void {
  const { role, content, tool_calls: calls } = message;
  if (!ROLES.includes(role as string)) throw new InvalidRequest(`${at}.role`, `must be one of ${ROLES.join(', ')}`);
  if (role === 'tool') checkString(message, 'tool_call_id', at);
  if (!absent(calls)) {
    checkEach(calls, `${at}.tool_calls`, (call, callAt) => {
      checkString(call, 'id', callAt);
      if (call.type === 'function') checkString(call.function, 'name', `${callAt}.function`);
    });
  }
  if (Array.isArray(content)) {
    // Providers keep adding kinds of part, so an unknown kind is theirs to judge.
    checkEach(content, `${at}.content`, (part, partAt) =>
      checkString(part, part.type === 'text' ? 'text' : 'type', partAt),
    );
    return;
  }
  const speaksOtherwise = [calls, message.function_call, message.refusal, message.audio].some((it) => !absent(it));
  const optional = role === 'function' || (role === 'assistant' && speaksOtherwise);
  if (typeof content !== 'string' && !(optional && absent(content))) {
    throw new InvalidRequest(`${at}.content`, 'must be a string or an array of content parts');
  }
}

/** Reads and checks an OpenAI chat completion request. Fields that it does not know are kept. */
export async function readChatRequest(exchange: Exchange): Promise<ChatRequest> {
  if (exchange.request.method !== 'POST') {
    throw new Failure(405, 'invalid-method', 'a chat completion is asked for with POST', { allow: 'POST' });
  }
  const request = parseJson(await readPlainBody(exchange));
  if (!isObject(request)) throw new Failure(400, 'invalid-request', 'the request body must be a JSON object in UTF-8');
  checkEach(request.messages, 'messages', checkMessage);
  const chat = request as ChatRequest;
  if (chat.messages.length === 0) throw new InvalidRequest('messages', 'must hold at least one message');
  if (!absent(chat.stream) && typeof chat.stream !== 'boolean') {
    throw new InvalidRequest('stream', 'must be true or false');
  }
  return chat;
}
