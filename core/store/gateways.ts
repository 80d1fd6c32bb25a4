import type { Instance } from './store.js';

/**
 * Gateways register here, by their admin address, only so that their metrics can be found. No namespace of a user's can
 * have this name, and routing ignores it.
 */
export const GATEWAY_NAMESPACE = '_lanemesh';

export function gatewayInstance(host: string, adminPort: number, admin: string): Instance {
  const sidecar = { id: 'gateway', admin };
  return {
    namespace: GATEWAY_NAMESPACE,
    service: 'gateway',
    host,
    port: adminPort,
    tag: '',
    weight: 1,
    healthy: true,
    sidecar,
  };
}
