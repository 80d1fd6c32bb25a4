import Module, { createRequire } from 'node:module';
import { join } from 'node:path';

interface Loadable {
  exports: unknown;
  load: (this: Loadable, filename: string) => void;
}

/**
 * Calls `change` with the exports of each installed copy of a package's CommonJS file, whether it is loaded already or
 * later. A package's inner files go through `require` even when an ES module imports it, so no loader hook is needed.
 */
export function whenLoaded(file: string, change: (exports: unknown) => void): void {
  const ending = join('/node_modules', file);
  for (const [filename, module] of Object.entries(createRequire(import.meta.url).cache)) {
    if (module && filename.endsWith(ending)) change(module.exports);
  }
  const prototype = Module.prototype as unknown as Loadable;
  const { load } = prototype;
  prototype.load = function (filename, ...rest) {
    load.call(this, filename, ...rest);
    if (filename.endsWith(ending)) change(this.exports);
  };
}
