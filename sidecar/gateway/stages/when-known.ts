import { fail } from '../../proxy/failure.js';
import type { Flow } from '../../routing/flow.js';

/** Calls `goOn` with `result`: at once if it is no promise, and not at all if the client leaves first. Errors fail the request. */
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
