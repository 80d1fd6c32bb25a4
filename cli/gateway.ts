import { announceGateway } from '../sidecar/gateway/announce.js';
import { Gateway } from '../sidecar/gateway/gateway.js';
import { defineCommand, untilStopped } from './command.js';
import { dataPlaneFlags, dataPlaneOptions } from './data-plane-flags.js';
import { address, required, text } from './flags.js';

export const command = defineCommand({
  flags: {
    listen: required(address, 'where plain HTTP is accepted', { default: '0.0.0.0:8080' }),
    routes: required(text('FILE_OR_DIR'), 'Ingress manifests, watched for changes'),
    ...dataPlaneFlags({ admin: '127.0.0.1:15021', idleTimeout: '15m' }),
  },
  async run(flags) {
    const options = await dataPlaneOptions(flags);
    const gateway = await Gateway.start({
      ...options,
      listen: flags.listen,
      routes: flags.routes,
    });
    void announceGateway(options.store, flags.listen, gateway.plane.admin.address);
    await untilStopped();
    await gateway.stop();
  },
});
