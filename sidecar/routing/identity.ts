import type { Exchange } from '../proxy/exchange.js';
import { dashed } from './underscores.js';

export type Field = [name: string, value: string];

const identities = new WeakMap<Exchange, Field[]>();

/** Tells the backend who is asking in `fields`, in place of whatever the client sent in any spelling of `names`. */
export function vouchFor(exchange: Exchange, names: readonly string[], fields: readonly Field[]): void {
  const { headers } = exchange.request;
  const reserved = names.map(dashed);
  for (const [name] of [...headers]) if (reserved.includes(dashed(name))) headers.delete(name.toLowerCase());
  for (const [name, value] of fields) headers.append(name, value);
  identities.set(exchange, [...identityOf(exchange), ...fields]);
}

/** What the gateway has vouched for. The response may be for that user alone. */
export function identityOf(exchange: Exchange): readonly Field[] {
  return identities.get(exchange) ?? [];
}

/** A subrequest is made for the same user. */
export function inheritIdentity(child: Exchange, parent: Exchange): void {
  identities.set(child, [...identityOf(parent)]);
}
