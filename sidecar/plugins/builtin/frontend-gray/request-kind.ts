import { hasPathPrefix, pathOf } from '../../kit/index.js';
import type { RequestHead } from '../../kit/index.js';

/**
 * - `load`: a full page load, at which the version is chosen anew.
 * - `frame`: a page that joins the one already loaded: a frame, a prefetch, or HTML that a script fetches.
 * - `file`: a script, style, image or other asset.
 * - `call`: anything else, such as an API call.
 */
export type RequestKind = 'load' | 'frame' | 'file' | 'call';

/** A page's path may have a dot in it too, as `/users/ada.lovelace` has. So a navigation is to a file only with these. */
const ASSET =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|xml|txt|csv|pdf|zip|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm)$/i;

/** Browsers send `Sec-Fetch-Dest` only over HTTPS and to localhost. A tool such as curl counts as a navigation. */
function isNavigation({ headers }: RequestHead): boolean {
  const destination = headers.get('sec-fetch-dest');
  if (destination !== undefined) return destination === 'document';
  const accept = headers.get('accept') ?? '*/*';
  if (headers.get('x-requested-with') === 'XMLHttpRequest') return false;
  if (/^text\/html\b/i.test(accept)) return true;
  return accept === '*/*' && headers.get('referer') === undefined && headers.get('origin') === undefined;
}

/** `pages` are paths that are pages even when a script asks for them. */
export function kindOf(request: RequestHead, skipped: readonly string[], pages: readonly string[]): RequestKind {
  const { method, headers } = request;
  const path = pathOf(request.target);
  if (request.upgrade !== undefined || skipped.some((prefix) => hasPathPrefix(path, prefix))) return 'call';
  if (method !== 'GET' && method !== 'HEAD') {
    // The answer to a form is a new page.
    const submitsForm =
      method === 'POST' && /^text\/html\b/i.test(headers.get('accept') ?? '') && isNavigation(request);
    return submitsForm ? 'load' : 'call';
  }
  if (ASSET.test(path)) return 'file';
  if (isNavigation(request)) return headers.get('sec-purpose') === 'prefetch' ? 'frame' : 'load';
  const framed = /frame$/.test(headers.get('sec-fetch-dest') ?? '');
  if (framed || /\.html?$/i.test(path) || pages.includes(path.replace(/\/$/, ''))) return 'frame';
  return /\.\w+$/.test(path) ? 'file' : 'call';
}
