import type { Instance } from './store.js';

/**
 * Gateways register here, by their admin address, so that their metrics can be found and sidecars know a call to one.
 * No namespace of a user's can have this name, and it is no service.
 */
export const GATEWAY_NAMESPACE = '_lanemesh';

/** `listen` is the `HOST:PORT` at which it takes plain HTTP. */
export function gatewayInstance(host: string, adminPort: number, admin: string, listen?: string): Instance {
  const sidecar = { id: 'gateway', admin, app: listen };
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
