import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isLoopback, parseAddress } from '../../core/address.js';
import { UserError } from '../../core/user-error.js';

export class Refusal extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const digest = (text: string) => createHash('sha256').update(text).digest();

/** Browsers say where a request comes from. Other clients say nothing, and no page can make them send one. */
function isCrossSite({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return headers.origin !== undefined && URL.parse(headers.origin)?.host !== headers.host;
}

/** Throws unless a request may use the API. The token is never a cookie, so no other site's request can carry it. */
export function guard(request: IncomingMessage, token: string | undefined): void {
  const { headers, method } = request;
  if (token !== undefined) {
    const given = /^Bearer (.+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
    if (!timingSafeEqual(digest(given), digest(token))) throw new Refusal(401, "this needs the console's token");
  } else if (!isLoopback(parseAddress(headers.host ?? '', 80)?.host ?? '')) {
    // A site can point its own name at 127.0.0.1, and is then of the same origin as the console.
    throw new Refusal(403, 'without a token, the console answers only under a loopback name such as localhost');
  }
  if (method === 'GET') return;
  if (isCrossSite(request)) throw new Refusal(403, 'the console takes no changes from other sites');
  if (!/^application\/json\s*(?:;|$)/i.test(headers['content-type'] ?? '')) {
    throw new Refusal(415, 'the body must be application/json');
  }
}
