// For plugins that call a model service themselves. It loads undici.
export { cancellationOf } from './cancellation.js';
export { Connections, readWhole } from './connections.js';
export type { ModelResponse } from './connections.js';
export { httpUrl } from './http-url.js';
