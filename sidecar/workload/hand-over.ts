import { isInstancePath } from '../../core/mesh/instance-paths.js';
import { claimedLane } from '../routing/carriers.js';
import type { Flow, Stage } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import type { ServiceUpstream } from '../routing/service-upstream.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Identity } from './identity.js';
import type { OwnService } from './own-service.js';

/** The stage that passes a request to the right instance, when its caller has no sidecar to choose one. */
export function handOver(self: Identity, ownService: OwnService, metrics: Metrics): Stage {
  const directCalls = metrics.counter(
    'lanemesh_direct_calls_total',
    'Requests with no lane that reached a tagged instance from a caller with no sidecar.',
    ['namespace', 'service', 'tag', 'action'],
  );

  /** Whether the routing table decides, or the caller's own choice of instance stands. */
  const isRouted = (flow: Flow, { lanes, service }: ServiceUpstream): boolean => {
    const { target, headers } = flow.exchange.request;
    if (isInstancePath(target, self.instancePaths)) return false;
    // Outside every group, a stateful instance is never passed over, and a caller that names the tag has meant it.
    if (!lanes.listed && (self.stateful === true || flow.lane === self.tag)) return false;
    if (lanes.sidecar || claimedLane(headers) !== undefined) return true;
    directCalls.with(self.namespace, service, self.tag, lanes.handsOver ? 'handed-over' : 'served').value++;
    return lanes.handsOver;
  };

  return (next) => (flow) => {
    // A request that a proxy has routed is never handed over again.
    const service = flow.hop === undefined ? ownService(flow) : undefined;
    if (!service || service.admits(self.tag, flow.lane) || !isRouted(flow, service)) {
      next(flow);
      return;
    }
    flow.direction = 'entry';
    forward(flow, service);
  };
}
