// Nacos and Jaeger as the demo's pods reach them: started here, or the user's own.
import { once } from 'node:events';
import { connect } from 'node:net';
import { formatAddress } from '../../dist/core/address.js';
import { UserError } from '../../dist/core/user-error.js';
import { startJaeger } from '../servers/jaeger.js';
import { freePort } from '../servers/loopback.js';
import { startNacos } from '../servers/nacos.js';
import { relay } from './relay.js';

const NACOS_GRPC_OFFSET = 1000;

async function dial({ host, port }) {
  const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
  await once(socket, 'connect');
  return socket;
}

async function expectListening(flag, address) {
  const socket = await dial(address).catch((error) => {
    throw new UserError(`${flag}: cannot connect to ${formatAddress(address)} (${error.code})`);
  });
  socket.destroy();
}

/** A private network has no way out, so there the server gets a stand-in. Resolves to the address for pods to use. */
async function bringIn(network, flag, { host, port }, offsets = []) {
  const inside = network && (await freePort(offsets));
  for (const offset of [0, ...offsets]) {
    const outside = { host, port: port + offset };
    await expectListening(flag, outside);
    await network?.listen(
      relay(() => dial(outside)),
      inside + offset,
    );
  }
  return formatAddress(network ? { host: network.ipv4, port: inside } : { host, port });
}

export async function nacosFor(network, given) {
  if (!given) {
    const { address } = await startNacos({ host: network });
    return { address, store: `nacos://${address}`, group: 'DEFAULT_GROUP' };
  }
  // Groups of its own keep the demo's lanes and instances away from whatever else the server holds.
  const address = await bringIn(network, '--nacos', given, [NACOS_GRPC_OFFSET]);
  return { address, store: `nacos://${address}?group=LANEMESH_DEMO&appGroup=SPRING_DEMO`, group: 'SPRING_DEMO' };
}

export async function jaegerFor(network, query, otlp) {
  if (!query) {
    const { otlpHttpUrl, queryUrl } = await startJaeger({ host: network });
    // Built from its Go module, Jaeger has no web pages.
    return { otlpUrl: otlpHttpUrl, queryUrl, link: (id) => `${queryUrl}/api/traces/${id}` };
  }
  await expectListening('--jaeger', query);
  const queryUrl = `http://${formatAddress(query)}`;
  const otlpUrl = `http://${await bringIn(network, '--otlp', otlp ?? { host: query.host, port: 4318 })}`;
  return { otlpUrl, queryUrl, link: (id) => `${queryUrl}/trace/${id}` };
}
