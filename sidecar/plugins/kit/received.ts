import { Slot } from '../../routing/flow.js';
import type { Flow } from '../../routing/flow.js';

export interface Received {
  method: string;
  authority: string;
  target: string;
}

/** A subrequest is made for the same client. */
const asReceived = new Slot<Received>({ inherited: true });

/** What the client asked for, whatever has been rewritten since. The first call takes note of it. */
export function received(flow: Flow): Received {
  let known = flow.get(asReceived);
  if (!known) {
    const { method, authority, target } = flow.exchange.request;
    known = { method, authority, target };
    flow.set(asReceived, known);
  }
  return known;
}
