import { Slot } from './flow.js';
import type { Flow } from './flow.js';
import { dashed } from './underscores.js';

export type Field = [name: string, value: string];

/** A subrequest is made for the same user. */
const vouched = new Slot<readonly Field[]>({ inherited: true });

/** Tells the backend who is asking in `fields`, in place of whatever the client sent in any spelling of `names`. */
export function vouchFor(flow: Flow, names: readonly string[], fields: readonly Field[]): void {
  const { headers } = flow.exchange.request;
  const reserved = names.map(dashed);
  for (const [name] of [...headers]) {
    if (reserved.includes(dashed(name))) headers.delete(name.toLowerCase());
  }
  for (const [name, value] of fields) headers.append(name, value);
  flow.set(vouched, [...vouchedFields(flow), ...fields]);
}

/** What the gateway has told the backend about the user. The response may be for that user alone. */
export function vouchedFields(flow: Flow): readonly Field[] {
  return flow.get(vouched) ?? [];
}
