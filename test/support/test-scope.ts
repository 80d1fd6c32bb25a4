import { afterEach, vi } from 'vitest';
import { Scope } from './processes.js';

/** A scope that is closed after each test of the file, which also gets back the real clock and what it mocked. */
export function scopeForEachTest() {
  const scope = new Scope();
  afterEach(async () => {
    vi.useRealTimers();
    await scope.close();
    vi.restoreAllMocks();
  });
  return scope;
}
