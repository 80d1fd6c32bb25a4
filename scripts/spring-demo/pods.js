// The gateway and the five services. With a network each has a host of its own; without, they share loopback.
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, loopback } from '../servers/loopback.js';
import { installCapture, lanemeshBin, startCapturingSidecar } from '../servers/pod.js';
import { scratchFolder } from '../servers/program.js';
import { LIGHT_JVM, springDemoFolder } from '../servers/spring.js';

export const INSTANCES = [
  { app: 'a', tag: '', port: 20001 },
  { app: 'a', tag: 'gray', port: 20001 },
  { app: 'b', tag: '', port: 20002 },
  { app: 'c', tag: '', port: 20003 },
  { app: 'c', tag: 'gray', port: 20003 },
];

const ANY_PORT = '127.0.0.1:0';
const manifest = (name) => join(springDemoFolder, 'manifests', name);
const portOf = (address) => Number(address.split(':').at(-1));
const tracingEnv = ({ otlpUrl }) => ({ OTEL_EXPORTER_OTLP_ENDPOINT: otlpUrl, OTEL_BSP_SCHEDULE_DELAY: '500' });

/** Resolves once a proxy listens, to its ports and a reader of its configuration. */
async function opened(host, program) {
  const bound = JSON.parse((await program.printed(/^.*"message":"listening".*$/m))[0]);
  const admin = await host.expose(portOf(bound.admin), '127.0.0.1');
  const config = async () => (await fetch(`http://127.0.0.1:${admin}/config`)).json();
  return { program, config, portOf: (name) => portOf(bound[name]) };
}

export async function startGateway({ network, nacos, jaeger }) {
  const host = (await network?.addHost()) ?? loopback;
  const store = ['--store', nacos.store];
  await host.run(process.execPath, [lanemeshBin, 'apply', '-f', manifest('lanes.yaml'), ...store]);
  const flags = ['--listen', `${host.ipv4}:0`, '--admin', ANY_PORT, '--routes', manifest('ingress.yaml'), ...store];
  const program = host.start(process.execPath, [lanemeshBin, 'gateway', ...flags], { env: tracingEnv(jaeger) });
  const proxy = await opened(host, program);
  return { ...proxy, port: await host.expose(proxy.portOf('listen')) };
}

/** Starts the sidecar. Resolves to it, and to the JVM options with which the application goes through it. */
async function startSidecar(host, port, flags, env) {
  if (host !== loopback) {
    await installCapture(host);
    const program = startCapturingSidecar(host, [...flags, '--app', `${host.ipv4}:${port}`], { env });
    return { proxy: await opened(host, program), jvm: [] };
  }
  const addresses = ['--app', `127.0.0.1:${port}`, '--inbound', ANY_PORT, '--outbound', ANY_PORT, '--admin', ANY_PORT];
  const proxy = await opened(
    host,
    host.start(process.execPath, [lanemeshBin, 'sidecar', ...flags, ...addresses], { env }),
  );
  const jvm = [
    `-Dserver.port=${port}`,
    '-Dserver.address=127.0.0.1',
    '-Dspring.cloud.nacos.discovery.ip=127.0.0.1',
    '-Dhttp.proxyHost=127.0.0.1',
    `-Dhttp.proxyPort=${proxy.portOf('outbound')}`,
    // Unless this is empty, Java sends nothing for a loopback address to its proxy.
    '-Dhttp.nonProxyHosts=',
  ];
  return { proxy, jvm };
}

/** `host` is a host of the network, or `loopback`. */
export async function startService(host, { app, tag, port: usualPort }, { nacos, jaeger, jars }) {
  const port = host === loopback ? await freePort() : usualPort;
  const flags = ['--service', `spring-cloud-${app}`, '--tag', tag, '--store', nacos.store];
  const { proxy, jvm } = await startSidecar(host, port, flags, tracingEnv(jaeger));

  // The Nacos client writes logs under the home folder, and a JVM asks DNS for its own name, as a pod's need not.
  const { folder } = scratchFolder('spring');
  writeFileSync(join(folder, 'hosts'), `127.0.0.1 localhost\n${host.ipv4} ${hostname()}\n`);
  const byName =
    !/^(?:[\d.]+|\[.*\]|localhost):\d+$/.test(nacos.address) || !/\/\/(?:[\d.]+|localhost):/.test(jaeger.otlpUrl);
  const isolation = [`-Duser.home=${folder}`, `-Djava.io.tmpdir=${folder}`];
  if (!byName) isolation.push(`-Djdk.net.hosts.file=${join(folder, 'hosts')}`);

  // What the injector adds to a pod that asks for `lanemesh.io/propagate: java`.
  const injected = [`-javaagent:${jars.agent}`];
  if (tag)
    injected.push(
      `-Dalicloud.service.tag=${tag}`,
      `-Dspring.cloud.nacos.discovery.metadata.alicloud.service.tag=${tag}`,
    );

  const { LANEMESH_NACOS_USERNAME: username, LANEMESH_NACOS_PASSWORD: password } = process.env;
  const env = {
    ...tracingEnv(jaeger),
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
    SPRING_CLOUD_NACOS_DISCOVERY_SERVER_ADDR: nacos.address,
    SPRING_CLOUD_NACOS_DISCOVERY_GROUP: nacos.group,
    ...(username && {
      SPRING_CLOUD_NACOS_DISCOVERY_USERNAME: username,
      SPRING_CLOUD_NACOS_DISCOVERY_PASSWORD: password,
    }),
  };
  const options = [...LIGHT_JVM, ...isolation, ...injected, ...jvm];
  const application = host.start('java', [...options, '-jar', jars[app]], { env, cwd: folder });
  // With no time limit, because five JVMs on a busy machine can take many minutes.
  while (!application.output.includes('Started Application')) {
    if (!application.running) throw new Error(`${app}.jar did not start:\n${application.output.slice(-4000)}`);
    await sleep(200);
  }
  return { ...proxy, application, address: `${host.ipv4}:${port}` };
}
