import { fail, Failure } from '../../proxy/failure.js';
import type { Stage } from '../../routing/flow.js';

export interface TimeoutOptions {
  /** For the whole exchange with the upstream, retries included. */
  totalMs: number;
}

export function limitTime({ totalMs }: TimeoutOptions): Stage {
  const message = `the upstream did not finish within ${totalMs} ms`;
  return (next) => (flow) => {
    const timer = setTimeout(() => fail(flow.exchange, new Failure(504, 'timeout', message)), totalMs);
    flow.exchange.onDone(() => clearTimeout(timer));
    next(flow);
  };
}
