import { formatAddress } from '../../../core/address.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { Instance } from '../../../core/store/store.js';

/** How messages name a sidecar or a gateway. */
export function proxyName(instance: Instance): string {
  const what = instance.namespace === GATEWAY_NAMESPACE ? 'the gateway' : `the sidecar of ${instance.service}`;
  return `${what} at ${formatAddress(instance)}`;
}
