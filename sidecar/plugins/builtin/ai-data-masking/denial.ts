import { randomUUID } from 'node:crypto';
import { Headers } from '../../kit/index.js';
import { asArray, asObject, DONE, formatEvent, formatJson } from '../../kit/ai/index.js';
import type { JsonObject } from '../../kit/ai/index.js';
import type { Config } from './schema.js';

/** What a client gets in place of something with a denied word in it. */
export class Denial {
  private readonly envelope: JsonObject;
  /** The choices of a stream that have begun and not finished. OpenAI's clients insist that each one does. */
  private readonly unfinished = new Set<unknown>();

  /** `chat` is the request, if it is for an OpenAI chat completion. */
  constructor(
    private readonly config: Config,
    private readonly chat: JsonObject | undefined,
  ) {
    this.envelope = { id: `chatcmpl-${randomUUID()}`, created: Math.floor(Date.now() / 1000), model: chat?.model };
  }

  /** A whole response. `replaced` is the model's own, whose tokens were spent all the same. */
  response(replaced?: unknown): { status: number; headers: Headers; body: string } {
    const { deny_code: status, deny_message: content, deny_content_type, deny_raw_message } = this.config;
    const typed = (type: string, body: string) => ({ status, headers: Headers.from({ 'content-type': type }), body });
    if (!this.chat) return typed(deny_content_type, deny_raw_message);
    if (this.chat.stream === true && status < 400) return typed('text/event-stream', this.events());

    const { model = this.chat.model, usage } = asObject(replaced);
    const choices = [{ index: 0, message: { role: 'assistant', content }, finish_reason: 'content_filter' }];
    const error = { message: content, type: 'invalid_request_error', param: null, code: 'content_filter' };
    const completion = { ...this.envelope, object: 'chat.completion', model, choices, usage };
    return typed('application/json', formatJson(status < 400 ? completion : { ...completion, error }));
  }

  /** Notes an event that went to the client, so that `events` can carry on from it. */
  follow(event: unknown): void {
    const { id, created, model, choices } = asObject(event);
    if (id) Object.assign(this.envelope, { id, created, model });
    for (const { index, finish_reason: finished } of asArray(choices).map(asObject)) {
      if (finished) this.unfinished.delete(index);
      else if (typeof index === 'number' && this.unfinished.size < 128) this.unfinished.add(index);
    }
  }

  /** The end of a stream. */
  events(): string {
    const { deny_message: content, deny_raw_message } = this.config;
    if (!this.chat) return formatEvent({ fields: [], data: deny_raw_message });
    const choices = (this.unfinished.size > 0 ? [...this.unfinished] : [0]).map((index) => ({
      index,
      delta: { role: 'assistant', content },
      finish_reason: 'content_filter',
    }));
    const chunk = formatJson({ ...this.envelope, object: 'chat.completion.chunk', choices });
    return formatEvent({ fields: [], data: chunk }) + formatEvent({ fields: [], data: DONE });
  }
}
