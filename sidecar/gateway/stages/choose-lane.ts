import type { Stage } from '../../routing/flow.js';
import { enterLane, pinLane } from '../../routing/lane-entry.js';
import type { ServiceUpstream } from '../../routing/service-upstream.js';

export interface LaneOptions {
  /** The stage reads its `upstream` for each request. */
  backend: { readonly id: string; readonly upstream: ServiceUpstream };
  /** The lane that the route asks for. */
  lane: string | undefined;
}

/** A backend that names tagged instances outright decides; then a plugin, the route, and last the lanes' own rules. */
export function chooseLane({ backend, lane }: LaneOptions): Stage {
  return (next) => (flow) => {
    const { upstream } = backend;
    flow.namespace = upstream.namespace;
    flow.service = upstream.service;
    flow.backend = backend.id;
    const pinned = upstream.baseTag || flow.lane || lane;
    if (pinned) pinLane(flow, pinned, upstream);
    else enterLane(flow, upstream.lanes.gateway);
    next(flow);
  };
}
