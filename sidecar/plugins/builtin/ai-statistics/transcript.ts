import { asArray, asObject, asString, formatJson, isObject } from '../../kit/ai/index.js';
import type { JsonObject } from '../../kit/ai/index.js';

const MAX_TOOL_CALLS = 128;

/** In OpenAI's shape, whatever the provider's. */
export interface ToolCall {
  index: number;
  id: string | undefined;
  type: string;
  function: { name: string; arguments: string };
}

/** The text of a message: a string, or the text parts of any of the formats. */
function textIn(content: unknown): string {
  if (typeof content === 'string') return content;
  const texts = asArray(content).map((part) => asString(asObject(part).text));
  return texts.filter(Boolean).join('\n');
}

/** The last thing that the user said. Claude and Gemini also send the results of tools as the user's turns. */
export function questionIn(request: unknown): string | undefined {
  const { messages, contents, input, prompt } = asObject(request);
  const turns = asArray(messages ?? contents ?? input).filter(isObject);
  const said = turns.filter(({ role = 'user' }) => role === 'user').map((turn) => textIn(turn.content ?? turn.parts));
  return said.findLast(Boolean) ?? (asString(prompt ?? input) || undefined);
}

/** The content blocks of a whole Claude message, or the one that an event begins or continues. */
function claudeBlocksIn(body: JsonObject): unknown[] {
  if (body.type === 'message') return asArray(body.content);
  if (body.type === 'content_block_start') return [body.content_block];
  if (body.type === 'content_block_delta') return [body.delta];
  return [];
}

/** What the model said in its first choice, from a whole response or a stream, in the OpenAI, Claude or Gemini format. */
export class Transcript {
  answer = '';
  reasoning = '';
  private readonly calls = new Map<number, ToolCall>();

  /** A text stops growing once it is longer than `limit`. */
  constructor(private readonly limit: number) {}

  get toolCalls(): ToolCall[] {
    return [...this.calls.values()].sort((a, b) => a.index - b.index);
  }

  get begun(): boolean {
    return this.answer !== '' || this.reasoning !== '' || this.calls.size > 0;
  }

  read(body: JsonObject): void {
    const first = (list: unknown) =>
      asArray(list)
        .filter(isObject)
        .find(({ index }) => !index) ?? {};
    this.readOpenAi(first(body.choices));
    this.readClaude(body);
    this.readGemini(asObject(first(body.candidates).content));
  }

  private readOpenAi(choice: JsonObject): void {
    const message = asObject(choice.delta ?? choice.message);
    this.say(textIn(message.content ?? choice.text), message.reasoning_content ?? message.reasoning);
    asArray(message.tool_calls)
      .map(asObject)
      .forEach((call, position) => {
        const { name, arguments: text } = asObject(call.function);
        this.call(typeof call.index === 'number' ? call.index : position, call.id, name, text);
      });
  }

  private readClaude(body: JsonObject): void {
    const whole = body.type === 'message';
    claudeBlocksIn(body)
      .map(asObject)
      .forEach((block, position) => {
        const at = whole ? position : Number(body.index);
        this.say(block.text, block.thinking);
        if (block.type === 'tool_use') this.call(at, block.id, block.name, whole ? formatJson(block.input ?? {}) : '');
        if (block.type === 'input_json_delta' && this.calls.has(at)) this.call(at, undefined, '', block.partial_json);
      });
  }

  private readGemini({ parts }: JsonObject): void {
    for (const { text, thought, functionCall: call } of asArray(parts).map(asObject)) {
      this.say(thought ? '' : text, thought ? text : '');
      if (isObject(call)) this.call(this.calls.size, call.id, call.name, formatJson(call.args ?? {}));
    }
  }

  private say(answer: unknown, reasoning: unknown): void {
    this.answer = this.joined(this.answer, answer);
    this.reasoning = this.joined(this.reasoning, reasoning);
  }

  private call(index: number, id: unknown, name: unknown, text: unknown): void {
    if (!this.calls.has(index) && this.calls.size >= MAX_TOOL_CALLS) return;
    const call = this.calls.get(index) ?? {
      index,
      id: undefined,
      type: 'function',
      function: { name: '', arguments: '' },
    };
    call.id ??= this.joined('', id) || undefined;
    call.function.name ||= this.joined('', name);
    call.function.arguments = this.joined(call.function.arguments, text);
    this.calls.set(index, call);
  }

  private joined(text: string, more: unknown): string {
    return text + asString(more).slice(0, this.limit + 1 - text.length);
  }
}
