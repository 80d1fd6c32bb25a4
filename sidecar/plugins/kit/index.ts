// What every plugin imports. Its only library is zod. The index of each folder here is a further entry, for one kind
// of plugin. A plugin imports these entries and nothing else of Lanemesh, so the rest is free to move.

// Defining a plugin, and what its context offers.
export { cacheSetting } from './cache/settings.js';
export { loggerSetting } from './logging/settings.js';
export { definePlugin } from './plugin.js';
export type { Phases, PluginContext, PluginDefinition, Setting } from './plugin.js';
export type { History, Subscriber, WorkerBus } from './worker-bus.js';
export type { Metrics } from '../../telemetry/metrics.js';

// Checking a config.
export { tagName } from '../../../core/lanes/tag-schema.js';
export { isMapping, quoted } from '../../../core/schema/field-problem.js';
export type { FieldProblem } from '../../../core/schema/field-problem.js';
export { acrossFields, percentage, textLike, wholeNumber } from '../../../core/schema/field-schemas.js';
export { didYouMean } from '../../../core/schema/likely-word.js';
export { UserError } from '../../../core/user-error.js';
export { compiledBy } from './compiled-by.js';
export { credential } from './credential.js';
export type { Credential } from './credential.js';

// A request, its body and its response.
export { BASE } from '../../../core/lanes/tag.js';
export { fieldText } from '../../../core/lanes/request-text.js';
export { cookieValue, hasPathPrefix, hostOf, pathOf } from '../../../core/request-values.js';
export { codingOf, offerReadableCodings } from './content-coding.js';
export { peekBody } from './peek-body.js';
export { received } from './received.js';
export { subrequest } from './subrequest.js';
export type { WholeResponse } from './subrequest.js';
export type { Exchange } from '../../proxy/exchange.js';
export { fail, Failure, reply } from '../../proxy/failure.js';
export { Headers } from '../../proxy/headers.js';
export { isGrpc, responseHasBody } from '../../proxy/message.js';
export type { RequestHead, ResponseHead, Source } from '../../proxy/message.js';
export { readBody, replaceBody } from '../../proxy/read-body.js';
export { HeadFilter, ResponseFilter } from '../../proxy/response-filter.js';
export { Slot } from '../../routing/flow.js';
export type { Flow, Handler } from '../../routing/flow.js';

// `$variables`.
export { requireVariable, Template } from './template.js';
export { signsIn } from '../../proxy/sign-in.js';
export { headerText } from './variables.js';
export type { Variable } from './variables.js';

// Logging, files, addresses and hashing.
export { formatAddress, parseAddress } from '../../../core/address.js';
export { BoundedMap } from '../../../core/bounded-map.js';
export { hash } from '../../../core/hash.js';
export { log, messageOf } from '../../../core/log.js';
export { decode } from '../../../core/manifests/decode.js';
export { watchFolders } from '../../../core/store/watch-folders.js';
