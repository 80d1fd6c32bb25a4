import type { UpstreamProtocol } from '../../proxy/connection-pool.js';
import { isGrpc } from '../../proxy/message.js';
import { roundRobin } from '../../routing/balancer.js';
import type { Handler } from '../../routing/flow.js';
import { forward } from '../../routing/forward.js';
import type { ForwardPolicy } from '../../routing/forward.js';
import type { Upstream } from '../../routing/upstream.js';

/** The balancer is round robin by default. */
export type ForwardOptions = Pick<ForwardPolicy, 'balancer' | 'limits' | 'retry'>;

/** The end of every chain of stages. It reads `backend` for each request. */
export function forwardTo(
  backend: { readonly upstream: Upstream; readonly protocol: UpstreamProtocol | undefined },
  { balancer = roundRobin, limits, retry }: ForwardOptions,
): Handler {
  const http1: ForwardPolicy = { protocol: 'http1', balancer, limits, retry };
  const http2: ForwardPolicy = { protocol: 'http2', balancer, limits, retry };
  return (flow) => {
    const { upstream, protocol } = backend;
    forward(flow, upstream, protocol === 'http2' || isGrpc(flow.exchange.request) ? http2 : http1);
  };
}
