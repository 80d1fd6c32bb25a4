import { Failure } from '../../kit/index.js';
import { asObject, asString, formatJson, parseJson, textOf } from '../../kit/ai/index.js';
import type { ChatRequest } from '../../kit/ai/index.js';
import { CodedFailure } from './coded-failure.js';
import { jsonIn } from './extract-json.js';
import type { Completion } from './model-service.js';
import type { Config } from './schema.js';
import type { Validator } from './validator.js';

export interface Question {
  chat: ChatRequest;
  ask: (body: string) => Promise<Completion>;
  /** Hears of each response that the model gave. */
  onCompletion: (completion: unknown) => void;
}

async function contentOf(
  { ask, onCompletion }: Question,
  request: ChatRequest,
  { contentPath }: Config,
): Promise<string> {
  const { status, body } = await ask(formatJson(request)).catch((error: unknown) => {
    throw error instanceof Failure ? new CodedFailure(1007, `the service gave no answer: ${error.message}`) : error;
  });
  const completion = parseJson(body);
  if (status >= 300) {
    const message = asString(asObject(asObject(completion).error).message).slice(0, 500);
    throw new CodedFailure(1007, `the service answered ${status}${message && `: ${message}`}`);
  }
  if (completion === undefined) throw new CodedFailure(1007, "the service's response is not JSON");
  onCompletion(completion);
  const content = contentPath.read(completion);
  if (content === undefined) throw new CodedFailure(1007, `the service's response has nothing at ${contentPath.path}`);
  return content === null ? '' : textOf(content);
}

function judge(content: string, validator: Validator | undefined): string | CodedFailure {
  if (!content.trim()) return new CodedFailure(1004, 'the answer is empty');
  let mismatch: string | undefined;
  for (const json of jsonIn(content)) {
    const problem = validator?.problemWith(json);
    if (problem === undefined) return json;
    mismatch ??= problem;
  }
  if (mismatch === undefined) return new CodedFailure(1003, 'the answer holds no valid JSON');
  return new CodedFailure(1005, `the answer does not match the JSON Schema: ${mismatch}`);
}

/** Gives the JSON as the model wrote it. Each retry shows the model its last answer and what was wrong with it. */
export async function askForJson(
  question: Question,
  validator: Validator | undefined,
  config: Config,
): Promise<string> {
  const { chat } = question;
  let request = chat;
  for (let retries = 0; ; retries++) {
    const content = await contentOf(question, request, config);
    const verdict = judge(content, validator);
    if (typeof verdict === 'string') return verdict;
    if (config.maxRetry === 0) throw verdict;
    if (retries === config.maxRetry) {
      throw new CodedFailure(1006, `retry count exceed max retry count: ${verdict.message} (${verdict.code})`);
    }
    const wanted = validator
      ? `JSON that matches this JSON Schema, and nothing else:\n${validator.text}`
      : 'JSON, and nothing else.';
    const correction = {
      role: 'user',
      content: `That cannot be used: ${verdict.message}. Answer again with ${wanted}`,
    };
    const answer = content.trim() ? [{ role: 'assistant', content }] : [];
    request = { ...chat, messages: [...chat.messages, ...answer, correction] };
  }
}
