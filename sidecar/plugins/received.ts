import type { Exchange } from '../proxy/exchange.js';

export interface Received {
  method: string;
  authority: string;
  target: string;
}

const noted = new WeakMap<Exchange, Received>();

/** A subrequest is made for the same client. */
export function inheritReceived(child: Exchange, parent: Exchange): void {
  noted.set(child, received(parent));
}

/** What the client asked for, whatever has been rewritten since. The first call takes note of it. */
export function received(exchange: Exchange): Received {
  let known = noted.get(exchange);
  if (!known) {
    const { method, authority, target } = exchange.request;
    noted.set(exchange, (known = { method, authority, target }));
  }
  return known;
}
