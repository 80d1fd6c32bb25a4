import { existsSync } from 'node:fs';
import { openStore } from '../core/store/open-store.js';
import type { Store } from '../core/store/store.js';

/** Opens the store for one piece of work. */
export async function withStore<Result>(url: string, work: (store: Store) => Promise<Result>): Promise<Result> {
  const store = await openStore(url);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

export function isMissingFolder(url: string): boolean {
  return url.startsWith('dir:') && !existsSync(url.slice('dir:'.length));
}

/**
 * For work on what is already stored. A missing folder is an empty store, but more likely the wrong working directory.
 */
export function withExistingStore<Result>(url: string, work: (store: Store) => Promise<Result>): Promise<Result> {
  if (isMissingFolder(url)) {
    console.error(`lanemesh: the store ${url} does not exist, so it is empty; name another with --store URL`);
  }
  return withStore(url, work);
}
