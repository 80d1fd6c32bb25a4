import { join } from 'node:path';

export const lanemeshBin = join(import.meta.dirname, '../../bin/lanemesh.js');

/** The sidecar stays root, since another user may be unable to read the checkout. Its group alone sets it apart. */
const PROXY = { uid: '0', gid: '1337' };

/** Runs `lanemesh capture` on a host of a private network, as a pod's init container would. */
export function installCapture(host, flags = []) {
  const ids = ['--proxy-uid', PROXY.uid, '--proxy-gid', PROXY.gid];
  return host.run(process.execPath, [lanemeshBin, 'capture', ...ids, ...flags]);
}

/** Starts `lanemesh sidecar --capture` there, with the ids that the rules let through. */
export function startCapturingSidecar(host, flags, options) {
  const sidecar = [process.execPath, lanemeshBin, 'sidecar', '--capture', '--admin', ':15020', ...flags];
  return host.start('setpriv', ['--regid', PROXY.gid, '--clear-groups', '--', ...sidecar], options);
}
