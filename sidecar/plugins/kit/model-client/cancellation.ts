import type { Exchange } from '../../../proxy/exchange.js';

/** A signal for work done on a request's behalf. It is aborted when the client leaves, or a filter cancels the call. */
export function cancellationOf(exchange: Exchange): AbortSignal {
  const controller = new AbortController();
  if (exchange.outcome) controller.abort();
  exchange.call = {
    cancel: () => controller.abort(),
    // A client that closes its socket looks like one that closes only its sending side, and tokens cost money.
    halfClose: () => false,
  };
  return controller.signal;
}
