import { UserError } from '../user-error.js';
import type { Store } from './store.js';

/** Loads the back end that `url` names, and no other. */
export async function openStore(url: string): Promise<Store> {
  if (url.startsWith('dir:')) return (await import('./dir/dir-store.js')).openDirStore(url.slice('dir:'.length));
  throw new UserError('--store must be dir:PATH');
}
