// OpenAI's chat completions, as they go over the wire.

const envelope = (object, model) => ({ id: 'chatcmpl-1', object, created: 1_700_000_000, model });

export const usageOf = (input, output) => ({
  prompt_tokens: input,
  completion_tokens: output,
  total_tokens: input + output,
});

export const completion = (model, message, usage) => ({
  ...envelope('chat.completion', model),
  choices: [
    { index: 0, message: { role: 'assistant', ...message }, finish_reason: message.tool_calls ? 'tool_calls' : 'stop' },
  ],
  usage,
});

export const chunk = (model, delta, finishReason = null, index = 0) => ({
  ...envelope('chat.completion.chunk', model),
  choices: [{ index, delta, finish_reason: finishReason }],
});

export const event = (data) => `data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`;

/** The events of a stream, one for each delta. As at OpenAI, it reports usage only if the request asked for that. */
export function streamEvents({ model, stream_options: options }, deltas, usage) {
  return [
    chunk(model, { role: 'assistant', content: '' }),
    ...deltas.map((delta) => chunk(model, delta)),
    chunk(model, {}, deltas.some((delta) => delta.tool_calls) ? 'tool_calls' : 'stop'),
    ...(options?.include_usage ? [{ ...envelope('chat.completion.chunk', model), choices: [], usage }] : []),
    '[DONE]',
  ].map(event);
}

export const errorBody = (message, type, code = null) => ({ error: { message, type, param: null, code } });
