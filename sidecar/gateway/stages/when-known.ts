import { fail } from '../../proxy/failure.js';
import type { Flow } from '../../routing/flow.js';

/** Goes on with a request when `result` is known, which may be at once, unless the client has left by then. */
export function whenKnown<Result>(flow: Flow, result: Result | Promise<Result>, goOn: (result: Result) => void): void {
  if (!(result instanceof Promise)) {
    goOn(result);
    return;
  }
  result
    .then((known) => {
      if (!flow.exchange.outcome) goOn(known);
    })
    .catch((error: unknown) => fail(flow.exchange, error));
}
