import { asArray, asObject, childrenOf, isObject, LongInteger, valueAt } from '../../kit/ai/index.js';
import type { JsonObject, Place } from '../../kit/ai/index.js';

/** Which parts of a body the plugin works on. */
export interface Scope {
  openai: boolean;
  raw: boolean;
  selectors: ((document: Place) => Place[])[];
}

/** A set of places in one document. */
export class Places implements Iterable<Place> {
  private readonly keys = new Map<object, Set<Place['key']>>();

  constructor(places: Iterable<Place>) {
    for (const { holder, key } of places) {
      const keys = this.keys.get(holder) ?? new Set();
      keys.add(key);
      this.keys.set(holder, keys);
    }
  }

  has({ holder, key }: Place): boolean {
    return this.keys.get(holder)?.has(key) ?? false;
  }

  *[Symbol.iterator](): Iterator<Place> {
    for (const [holder, keys] of this.keys) {
      for (const key of keys) yield { holder, key };
    }
  }
}

const isNumber = (value: unknown) => typeof value === 'number' || value instanceof LongInteger;

/** Every string and number at or under a place. */
function leaves(place: Place): Place[] {
  const value = valueAt(place);
  return typeof value === 'string' || isNumber(value) ? [place] : childrenOf(value).flatMap(leaves);
}

/** Fields of the protocol, which a provider must get as they are. Any other string counts as conversation. */
const PROTOCOL_FIELDS = new Set<Place['key']>([
  'role',
  'type',
  'name',
  'id',
  'tool_call_id',
  'tool_use_id',
  'call_id',
  'item_id',
  'status',
  'cache_control',
  'finish_reason',
  'logprobs',
  'signature',
  'encrypted_content',
  'image_url',
  'input_audio',
  'file',
  'file_id',
  'file_data',
  'media_type',
  'data',
]);

function conversation(place: Place): Place[] {
  const value = valueAt(place);
  if (PROTOCOL_FIELDS.has(place.key)) return [];
  // What Claude passes to a tool is the user's own data, whatever its fields are called.
  if (place.key === 'input' && asObject(place.holder).type === 'tool_use') return leaves(place);
  return typeof value === 'string' ? [place] : childrenOf(value).flatMap(conversation);
}

const fields = (holder: JsonObject, keys: string[]) => keys.flatMap((key) => conversation({ holder, key }));

/** Servers written in Go read a key in any letter case. */
function keysLike(body: JsonObject, ...names: string[]): string[] {
  return Object.keys(body).filter((key) => names.includes(key.toUpperCase().toLowerCase()));
}

export function isOpenAiRequest(body: unknown): body is JsonObject {
  const has = (...names: string[]) => keysLike(asObject(body), ...names).length > 0;
  return has('messages') || (has('model') && has('prompt', 'input'));
}

export function requestConversation(body: JsonObject): Place[] {
  return fields(body, keysLike(body, 'messages', 'system', 'instructions', 'prompt', 'suffix', 'input', 'prediction'));
}

/** The conversation in a response or an event. All of it counts when its shape is unknown, as after ai-json-resp. */
export function responseConversation(document: Place): Place[] {
  const body = asObject(valueAt(document));
  const { object, type } = body;
  const speaks = (choice: unknown) => isObject(asObject(choice).message ?? asObject(choice).delta);
  const completion = typeof object === 'string' && /^(?:chat\.|text_)completion/.test(object);
  if (completion || asArray(body.choices).some(speaks)) return fields(body, ['choices']);
  if (object === 'list' && 'model' in body) return [];
  if (object === 'response' || isObject(body.response)) {
    const response = object === 'response' ? body : asObject(body.response);
    if (response.object === 'response') return fields(response, ['output', 'instructions']);
  }
  if (type === 'message' && body.role === 'assistant') return fields(body, ['content']);
  if (typeof type === 'string' && /^(?:content_block_|message_(?:start|delta|stop)$|response\.)/.test(type)) {
    return fields(body, ['delta', 'content_block', 'text', 'arguments', 'part', 'item']);
  }
  return leaves(document);
}

/** The places of a document that are in scope. `spoken` is its conversation. */
export function inScope({ openai, raw, selectors }: Scope, document: Place, spoken: Place[]): Places {
  if (raw) return new Places(leaves(document));
  return new Places(selectors.flatMap((select) => select(document).flatMap(leaves)).concat(openai ? spoken : []));
}
