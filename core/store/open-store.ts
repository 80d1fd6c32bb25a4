import { UserError } from '../user-error.js';
import type { Store } from './store.js';

/** Loads the back end that `url` names, and no other. */
export async function openStore(url: string): Promise<Store> {
  if (url.startsWith('dir:')) return (await import('./dir/dir-store.js')).openDirStore(url.slice('dir:'.length));
  if (/^\s*nacos(?:\+http)?:\/\//i.test(url)) return (await import('./nacos/nacos-store.js')).openNacosStore(url);
  throw new UserError('--store must be dir:PATH, nacos://HOST:8848 or nacos+http://HOST:8848');
}
