import { AsyncResource } from 'node:async_hooks';

/**
 * Node binds a function to an async resource for each stream that it opens, and gives that function a deprecated
 * `asyncResource` accessor. V8 puts accessors in its old generation, from where they keep the whole stream alive until
 * a full collection. This binds just as Node does, without the accessor.
 */
export function lightenBind(): void {
  AsyncResource.prototype.bind = bind as AsyncResource['bind'];
}

function bind(this: AsyncResource, work: (...args: unknown[]) => unknown, self?: unknown) {
  const run = this.runInAsyncScope.bind(this);
  function bound(this: unknown, ...args: unknown[]) {
    return run(work, self === undefined ? this : self, ...args);
  }
  return work.length === 0 ? bound : Object.defineProperty(bound, 'length', { value: work.length });
}
