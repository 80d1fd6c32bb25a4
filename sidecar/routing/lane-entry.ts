import type { Entry } from '../../core/lanes/entry.js';
import { BASE } from '../../core/lanes/tag.js';
import { claimedLane, stampLane } from './carriers.js';
import type { Flow } from './flow.js';
import type { ServiceUpstream } from './service-upstream.js';

/** Puts a request from outside in its lane. Whatever it claimed for itself is replaced by the decision. */
export function enterLane(flow: Flow, entry: Entry): void {
  const { request } = flow.exchange;
  flow.lane = entry.decide(request, claimedLane(request.headers))?.rule.tag ?? '';
  stampLane(request.headers, flow.lane);
}

/** Puts a request from outside in the lane that its route or a plugin names, unless that lane is coming on or going off. */
export function pinLane(flow: Flow, tag: string, { lanes, baseTag }: ServiceUpstream): void {
  // A backend of tagged instances gets the request in any case, and there it must meet the plugins of their lane.
  const isWithheld = baseTag === '' && lanes.withheld.has(tag);
  flow.lane = tag === BASE || isWithheld ? '' : tag;
  stampLane(flow.exchange.request.headers, flow.lane);
}
