import type { Exchange } from './exchange.js';
import { fail, Failure, reply } from './failure.js';
import { Headers } from './headers.js';

/** Counts down Max-Forwards on OPTIONS and TRACE, and answers when it has run out (RFC 9110, section 7.6.2). */
export function stopsHere(exchange: Exchange): boolean {
  const { method, headers } = exchange.request;
  if (method !== 'OPTIONS' && method !== 'TRACE') return false;
  const forwards = headers.get('max-forwards') ?? '';
  if (!/^\d{1,9}$/.test(forwards)) return false;
  if (Number(forwards) > 0) {
    headers.setTrusted('max-forwards', String(Number(forwards) - 1));
    return false;
  }
  // Echoing a TRACE would show a page's scripts the credentials that the browser added.
  if (method === 'TRACE') fail(exchange, new Failure(405, 'trace', 'TRACE is not echoed', { allow: 'OPTIONS' }));
  else reply(exchange, 200, new Headers());
  return true;
}
