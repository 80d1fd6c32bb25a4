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
