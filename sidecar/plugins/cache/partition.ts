import type { Exchange } from '../../proxy/exchange.js';
import type { Flow } from '../../routing/flow.js';
import { identityOf } from '../../routing/identity.js';
import { digest } from './entry.js';

/** Set by an earlier plugin that gives one URL more than one meaning, as `frontend-gray` does. */
export const servedAs = new WeakMap<Exchange, string>();

/** What is in every key, whatever the config says, so that no response crosses from one lane, version or known user to another. */
export function partitionOf({ lane, backend, service, exchange }: Flow, ...more: unknown[]): string {
  const { peer, request } = exchange;
  // A captured sidecar serves every port of its application, and a redirect to HTTPS is only for plain HTTP.
  const entrance = [peer.destination?.port, request.headers.get('x-forwarded-proto')];
  return digest(lane, backend, service, entrance, servedAs.get(exchange), identityOf(exchange), more);
}

/** An Ingress, or in a sidecar the service. */
export const routeIdOf = (flow: Flow) => flow.route?.ingress ?? flow.service;
