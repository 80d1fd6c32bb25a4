import { isIP } from 'node:net';
import { canonicalHost, isLoopback, isWildcard } from '../../../core/address.js';
import { UserError } from '../../../core/user-error.js';
import { advertisedHost } from '../../data-plane/advertised-host.js';
import type { SidecarOptions } from '../sidecar.js';

/** A sidecar's options as capture needs them, with the pod's address filled in. */
export function underCapture(options: SidecarOptions): SidecarOptions & { advertise: string } {
  const { app, inbound, outbound } = options;
  if (process.platform !== 'linux') throw new UserError('--capture needs Linux');
  if (!isWildcard(inbound.host)) {
    throw new UserError('with --capture, --inbound must be :PORT, since connections arrive at every address');
  }
  if (outbound.host !== '127.0.0.1') {
    throw new UserError('with --capture, --outbound must be 127.0.0.1:PORT, which is where the rules send calls');
  }
  // Requests are delivered to the pod's address, so that is where the application must be found listening.
  const appHost = app && !isLoopback(app.host) && !isWildcard(app.host) ? app.host : undefined;
  const advertise = canonicalHost(options.advertise ?? appHost ?? advertisedHost(''));
  if (!isIP(advertise)) {
    throw new UserError(`with --capture, the address to register must be an IP address, not "${advertise}"`);
  }
  if (app && isLoopback(advertise)) {
    throw new UserError("loopback is never captured: give the application's own address with --app or --advertise");
  }
  return {
    ...options,
    advertise,
    app: app && { host: appHost ?? advertise, port: app.port },
    // No host means both families, or IPv4 alone where there is no other.
    inbound: { host: '', port: inbound.port },
  };
}
