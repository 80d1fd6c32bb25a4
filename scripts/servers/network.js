import { createNamespace } from './namespace.js';
import { requireTool } from './program.js';

const configure = (namespace, lines) => namespace.run('ip', ['-batch', '-'], { input: `${lines.join('\n')}\n` });

/**
 * A private network: a bridge in a namespace of its own, and hosts on it. Nothing joins it to this machine's network,
 * so every run can use the same addresses. The network is itself a host, at 10.77.0.1 and fd77::1, and the others'
 * default gateway; it forwards nothing. Needs root.
 */
export async function createNetwork() {
  requireTool('ip', 'iproute2');
  const namespaces = [];
  const close = async () => void (await Promise.all(namespaces.map((namespace) => namespace.close())));

  const createHost = async (number) => {
    const namespace = await createNamespace();
    namespaces.push(namespace);
    const ipv4 = `10.77.${number >> 8}.${number & 255}`;
    return {
      ...namespace,
      ipv4,
      ipv6: `fd77::${number.toString(16)}`,
      connect: (port, host = ipv4) => namespace.connect(port, host),
      expose: (port, host = ipv4, offsets = []) => namespace.expose(port, host, offsets),
    };
  };
  const bringUp = ({ ipv4, ipv6 }, device) => [
    'link set lo up',
    `address add ${ipv4}/16 dev ${device}`,
    `address add ${ipv6}/64 dev ${device} nodad`,
    `link set ${device} up`,
  ];

  const hub = await createHost(1);
  try {
    // A bridge without an address of its own takes a port's, and changes it as hosts come and go.
    await configure(hub, [
      'link add br0 address 02:77:00:00:00:01 type bridge mcast_snooping 0',
      ...bringUp(hub, 'br0'),
    ]);
  } catch (error) {
    await close();
    throw error;
  }

  let lastNumber = 1;
  return {
    ...hub,
    /** A new host, whose device is `eth0`. */
    async addHost() {
      const number = ++lastNumber;
      const host = await createHost(number);
      await configure(hub, [
        `link add host${number} type veth peer name eth0 netns ${host.pid}`,
        `link set host${number} master br0 up`,
      ]);
      await configure(host, [
        ...bringUp(host, 'eth0'),
        `route add default via ${hub.ipv4}`,
        `route add ::/0 via ${hub.ipv6}`,
      ]);
      return host;
    },
    /** Ends every process on the network, and removes it. */
    close,
  };
}
