// For plugins that read or change calls to models: JSON, event streams, chat requests and streaming text filters.
export { BODY_LIMIT, BoundedBody } from './bounded-body.js';
export { failAsOpenAi, InvalidRequest, readChatRequest, readPlainBody, replyWithFailure } from './chat-request.js';
export type { ChatRequest } from './chat-request.js';
export { consumerOf } from './consumer.js';
export { Decompression, decompressRequest } from './decompress.js';
export { DONE, EventParser, formatEvent, isEventStream, mediaType } from './event-stream.js';
export type { StreamEvent } from './event-stream.js';
export { childrenOf, compileReader, compileSelector, valueAt } from './json-path.js';
export type { Place } from './json-path.js';
export {
  asArray,
  asObject,
  asString,
  formatJson,
  isObject,
  LongInteger,
  parseJson,
  stringEnd,
  textOf,
} from './json.js';
export type { JsonObject } from './json.js';
export { modelCall } from './model-call.js';
export type { ModelCall } from './model-call.js';
export { filterWhole, WordReplacer } from './text-filter.js';
export type { TextFilter } from './text-filter.js';
export { WordMatcher } from './word-matcher.js';
