import { asArray, asObject, childrenOf, isObject, valueAt } from '../../kit/ai/index.js';
import type { JsonObject, Place } from '../../kit/ai/index.js';

/** A piece of a text that a stream delivers bit by bit. */
export interface TextDelta extends Place {
  /** The choice or block that the text belongs to. It ends when that does. */
  group: string;
  /** Tells the text from the others of its group. */
  field: string;
  /** Whether the text is JSON. */
  json: boolean;
  /** An event that carries only `text`, for what is still held back when the group ends. */
  eventFor(text: string): unknown;
}

export interface EventParts {
  deltas: TextDelta[];
  /** The groups that end with this event. */
  ended: string[];
}

function openAiParts(event: JsonObject, { deltas, ended }: EventParts): void {
  const { id, object, created, model } = event;
  for (const choice of asArray(event.choices).filter(isObject)) {
    const index = choice.index ?? 0;
    const group = `choice ${Number(index)}`;
    const add = (holder: unknown, key: string, field: string, wrap: (piece: JsonObject) => JsonObject) => {
      if (!isObject(holder) || typeof holder[key] !== 'string') return;
      const eventFor = (text: string) => {
        const choices = [{ index, ...wrap({ [key]: text }), finish_reason: null }];
        return { id, object, created, model, choices };
      };
      deltas.push({ holder, key, group, field, json: key === 'arguments', eventFor });
    };
    const delta = asObject(choice.delta);
    add(choice, 'text', 'text', (piece) => piece);
    for (const key of ['reasoning_content', 'reasoning', 'content', 'refusal']) {
      add(delta, key, key, (piece) => ({ delta: piece }));
    }
    add(delta.audio, 'transcript', 'transcript', (audio) => ({ delta: { audio } }));
    add(delta.function_call, 'arguments', 'function', (piece) => ({ delta: { function_call: piece } }));
    for (const call of asArray(delta.tool_calls).filter(isObject)) {
      const wrap = (piece: JsonObject) => ({ delta: { tool_calls: [{ index: call.index, function: piece }] } });
      add(call.function, 'arguments', `tool ${Number(call.index)}`, wrap);
    }
    if (choice.finish_reason) ended.push(group);
  }
}

/** Claude's Messages, and OpenAI's Responses. */
function typedParts(event: JsonObject, { deltas, ended }: EventParts): void {
  const { type, delta } = event;
  if (typeof type !== 'string') return;
  const group = `block ${Number(event.index ?? event.output_index)}`;
  if (type === 'content_block_stop' || type.endsWith('.done')) ended.push(group);
  if (typeof delta === 'string' && !type.endsWith('audio.delta')) {
    const eventFor = (text: string) => ({ ...event, delta: text });
    deltas.push({ holder: event, key: 'delta', group, field: type, json: type.includes('arguments'), eventFor });
  }
  for (const key of ['text', 'thinking', 'partial_json']) {
    if (!isObject(delta) || typeof delta[key] !== 'string') continue;
    const eventFor = (text: string) => ({ ...event, delta: { ...delta, [key]: text } });
    deltas.push({ holder: delta, key, group, field: key, json: key === 'partial_json', eventFor });
  }
}

function geminiParts(event: JsonObject, { deltas, ended }: EventParts): void {
  for (const { index = 0, content, finishReason } of asArray(event.candidates).filter(isObject)) {
    const group = `candidate ${Number(index)}`;
    for (const part of asArray(asObject(content).parts).filter(isObject)) {
      if (typeof part.text !== 'string') continue;
      const { thought } = part;
      const eventFor = (text: string) => ({
        candidates: [{ index, content: { role: 'model', parts: [{ text, thought }] } }],
      });
      deltas.push({ holder: part, key: 'text', group, field: thought ? 'thought' : 'text', json: false, eventFor });
    }
    if (finishReason) ended.push(group);
  }
}

export function knownParts(event: unknown): EventParts {
  const parts: EventParts = { deltas: [], ended: [] };
  for (const read of [openAiParts, typedParts, geminiParts]) read(asObject(event), parts);
  return parts;
}

/** Takes the strings that `wanted` picks, in an event of some other protocol, as deltas named by their paths. */
export function selectedDeltas(document: Place, wanted: (place: Place) => boolean): TextDelta[] {
  const walk = (place: Place, field: string, eventFor: (value: unknown) => unknown): TextDelta[] => {
    const value = valueAt(place);
    if (typeof value === 'string') return wanted(place) ? [{ ...place, group: '', field, json: false, eventFor }] : [];
    const wrap = (key: Place['key'], item: unknown) =>
      typeof key === 'string' ? { [key]: item } : [...new Array<null>(key).fill(null), item];
    return childrenOf(value).flatMap((child) =>
      walk(child, `${field}.${child.key}`, (item) => eventFor(wrap(child.key, item))),
    );
  };
  return walk(document, '$', (value) => value);
}
