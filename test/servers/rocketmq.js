import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../scripts/servers/loopback.js';
import { mavenClassPath } from './maven.js';
import { createNamespace } from '../../scripts/servers/namespace.js';
import { requireTool, scratchFolder } from '../../scripts/servers/program.js';

const VERSION = '5.3.3';

const ARTIFACTS = ['namesrv', 'broker'].map((part) => `org.apache.rocketmq:rocketmq-${part}:${VERSION}`);

/** The Java class path of the name server and the broker. */
export const rocketmqClassPath = () => mavenClassPath('rocketmq', VERSION, ARTIFACTS);

/** Leads a port of this machine's loopback to the same port in `namespace`, since a broker announces its own. */
function relay(namespace, port) {
  const sockets = new Set();
  const server = createServer({ pauseOnConnect: true, noDelay: true }, async (near) => {
    sockets.add(near.on('error', () => undefined).on('close', () => sockets.delete(near)));
    const far = await namespace.connect(port, '127.0.0.1').catch(() => undefined);
    if (!far || near.destroyed) return [near, far].forEach((socket) => socket?.destroy());
    near.on('close', () => far.destroy()).pipe(far.setNoDelay());
    far.on('error', () => near.destroy()).pipe(near);
  });
  return {
    open: () => once(server.listen(port, '127.0.0.1'), 'listening'),
    close() {
      server.close();
      sockets.forEach((socket) => socket.destroy());
    },
  };
}

function authenticationSettings({ accessKey, secretKey }) {
  const provider = (name) => `org.apache.rocketmq.auth.authentication.provider.${name}`;
  return {
    authenticationEnabled: true,
    authenticationProvider: provider('DefaultAuthenticationProvider'),
    authenticationMetadataProvider: provider('LocalAuthenticationMetadataProvider'),
    initAuthenticationUser: JSON.stringify({ username: accessKey, password: secretKey }),
    innerClientAuthenticationCredentials: JSON.stringify({ accessKey, secretKey }),
  };
}

/**
 * Starts a name server and a broker that creates topics on first use. They listen on every interface whatever they are
 * told, so they run in a network namespace, which takes root. `nameServer` and `broker` are HOST:PORT on loopback.
 *
 * With `login`, `{ accessKey, secretKey }`, the broker takes only requests signed by that user. With `tls`,
 * `{ cert, key }` in PEM, both speak TLS to a client that does. `cut` makes the broker unreachable until `mend`.
 */
export async function startRocketmq({ login, tls } = {}) {
  const java = requireTool('java', 'Java 17');
  const classPath = await rocketmqClassPath();
  const { folder, remove } = scratchFolder('rocketmq');
  const write = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  const [nameServerPort, brokerPort] = [await freePort(), await freePort([-2, 1])];
  const namespace = await createNamespace();
  await namespace.run(requireTool('ip', 'iproute2'), ['link', 'set', 'lo', 'up']);

  const options = [
    // These trade peak speed for a quick start.
    ...['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m', `-Duser.home=${folder}`, '-cp', classPath],
    ...['java.nio', 'sun.nio.ch', 'jdk.internal.ref'].map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
    // With no network, looking up the machine's own name would fail.
    `-Djdk.net.hosts.file=${write('hosts', `127.0.0.1 localhost ${hostname()}\n`)}`,
    ...(tls ? ['-Dtls.test.mode.enable=false', `-Dtls.server.certPath=${write('cert.pem', tls.cert)}`] : []),
    ...(tls ? [`-Dtls.server.keyPath=${write('key.pem', tls.key)}`] : []),
  ];
  const start = async (name, main, settings) => {
    const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
    const args = [...options, `org.apache.rocketmq.${main}`, '-c', write(`${name}.properties`, lines.join(''))];
    const program = namespace.start(java, args, { env: { ROCKETMQ_HOME: folder }, cwd: folder });
    await program.printed(/boot success/);
    return program;
  };

  const programs = [await start('namesrv', 'namesrv.NamesrvStartup', { listenPort: nameServerPort })];
  programs.push(
    await start('broker', 'broker.BrokerStartup', {
      brokerName: 'broker-a',
      brokerIP1: '127.0.0.1',
      brokerIP2: '127.0.0.1',
      listenPort: brokerPort,
      haListenPort: brokerPort + 1,
      namesrvAddr: `127.0.0.1:${nameServerPort}`,
      autoCreateTopicEnable: true,
      mappedFileSizeCommitLog: 32 << 20,
      maxHashSlotNum: 1000,
      maxIndexNum: 10_000,
      timerWheelEnable: false,
      // On a busy machine the broker would shed requests that have waited 200 ms.
      brokerFastFailureEnable: false,
      osPageCacheBusyTimeOutMills: 60_000,
      ...(login && authenticationSettings(login)),
    }),
  );
  const relays = [nameServerPort, brokerPort].map((port) => relay(namespace, port));
  await Promise.all(relays.map(({ open }) => open()));

  return {
    nameServer: `127.0.0.1:${nameServerPort}`,
    broker: `127.0.0.1:${brokerPort}`,
    cut: relays[1].close,
    mend: relays[1].open,
    async stop() {
      relays.forEach(({ close }) => close());
      await Promise.all(programs.map((program) => program.stop()));
      await namespace.close();
      remove();
    },
  };
}
