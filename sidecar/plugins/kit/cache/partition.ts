import { Slot } from '../../../routing/flow.js';
import type { Flow } from '../../../routing/flow.js';
import { vouchedFields } from '../../../routing/vouched.js';
import { digest } from './entry.js';

/** Set by an earlier plugin that gives one URL more than one meaning, as `frontend-gray` does. */
export const servedAs = new Slot<string>({ inherited: true });

/** What is in every key, whatever the config says, so that no response crosses from one lane, version or known user to another. */
export function partitionOf(flow: Flow, ...more: unknown[]): string {
  const { lane, backend, service, exchange } = flow;
  const { peer, request } = exchange;
  // A captured sidecar serves every port of its application, and a redirect to HTTPS is only for plain HTTP.
  const entrance = [peer.destination?.port, request.headers.get('x-forwarded-proto')];
  return digest(lane, backend, service, entrance, flow.get(servedAs), vouchedFields(flow), more);
}

/** An Ingress, or in a sidecar the service. */
export const routeIdOf = (flow: Flow) => flow.route?.ingress ?? flow.service;
