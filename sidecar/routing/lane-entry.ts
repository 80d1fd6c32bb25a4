import type { Entry } from '../../core/lanes/entry.js';
import { claimedLane, stampLane } from './carriers.js';
import type { Flow } from './flow.js';

/** Puts a request from outside in its lane. Whatever it claimed for itself is replaced by the decision. */
export function enterLane(flow: Flow, entry: Entry): void {
  const { request } = flow.exchange;
  flow.lane = entry.decide(request, claimedLane(request.headers))?.rule.tag ?? '';
  stampLane(request.headers, flow.lane);
}
