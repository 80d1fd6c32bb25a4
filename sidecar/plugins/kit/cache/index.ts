// For plugins that cache responses, or that bear on what the caches may share.
export { Cache } from './cache.js';
export { digest } from './entry.js';
export type { EntryHead } from './entry.js';
export { cacheFields, zoneSuitsStrategy } from './fields.js';
export { cacheDirectives } from './freshness.js';
export { partitionOf, routeIdOf, servedAs } from './partition.js';
