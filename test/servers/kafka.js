import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, loopback } from '../../scripts/servers/loopback.js';
import { mavenClassPath } from './maven.js';
import { requireTool, scratchFolder } from '../../scripts/servers/program.js';

const VERSION = '4.4.0';

/** The Java class path of the broker and its tools. */
export const kafkaClassPath = () =>
  mavenClassPath('kafka', VERSION, [`org.apache.kafka:kafka_2.13:${VERSION}`, 'org.slf4j:slf4j-simple:1.7.36']);

function saslSettings(listener, users) {
  const module = (name, options = '') => `org.apache.kafka.common.security.${name} required ${options};`;
  const passwords = users.map(({ username, password }) => `user_${username}="${password}"`).join(' ');
  return {
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
    [`listener.name.${listener}.plain.sasl.jaas.config`]: module('plain.PlainLoginModule', passwords),
    [`listener.name.${listener}.scram-sha-256.sasl.jaas.config`]: module('scram.ScramLoginModule'),
    [`listener.name.${listener}.scram-sha-512.sasl.jaas.config`]: module('scram.ScramLoginModule'),
  };
}

function tlsSettings({ cert, key }, folder) {
  const file = join(folder, 'broker.pem');
  writeFileSync(file, key + cert);
  return { 'ssl.keystore.type': 'PEM', 'ssl.keystore.location': file };
}

/**
 * Starts one Kafka broker on loopback. `address` is its HOST:PORT, which asks for no login.
 *
 * With `users`, a list of `{ username, password }`, `saslAddress` is a second listener that admits only them, by PLAIN,
 * SCRAM-SHA-256 or SCRAM-SHA-512. With `certificate` too, `{ cert, key }` in PEM, `tlsPort` admits them over TLS.
 * `settings` are broker properties. After `kill`, `restart` brings the broker back at the same addresses with its data.
 */
export async function startKafka({ users = [], certificate, settings = {} } = {}) {
  const java = requireTool('java', 'Java 17');
  // The options trade peak speed for a quick start.
  const options = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m', '-cp', await kafkaClassPath()];
  const { folder, remove } = scratchFolder('kafka');
  const [port, saslPort, tlsPort, controllerPort] = [
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
  ];
  const at = (each) => `${loopback.ipv4}:${each}`;
  const sasl = users.length > 0;
  const ports = { PLAINTEXT: port, CONTROLLER: controllerPort, SASL: sasl && saslPort, TLS: certificate && tlsPort };
  const listeners = Object.entries(ports)
    .flatMap(([name, each]) => (each ? `${name}://${at(each)}` : []))
    .join();

  const file = join(folder, 'server.properties');
  const properties = {
    'process.roles': 'broker,controller',
    'node.id': 1,
    listeners,
    'advertised.listeners': listeners,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_PLAINTEXT,TLS:SASL_SSL',
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.bootstrap.servers': at(controllerPort),
    'log.dirs': join(folder, 'data'),
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    'log.cleaner.dedupe.buffer.size': 2 ** 21,
    ...(sasl && saslSettings('sasl', users)),
    ...(certificate && { ...saslSettings('tls', users), ...tlsSettings(certificate, folder) }),
    ...settings,
  };
  writeFileSync(
    file,
    Object.entries(properties).reduce((text, [name, value]) => `${text}${name}=${value}\n`, ''),
  );

  const scram = users.flatMap(({ username, password }) =>
    [256, 512].flatMap((bits) => ['--add-scram', `SCRAM-SHA-${bits}=[name=${username},password=${password}]`]),
  );
  const cluster = `--cluster-id=${randomBytes(16).toString('base64url')}`;
  await loopback.run(java, [
    ...options,
    'kafka.tools.StorageTool',
    'format',
    '--standalone',
    cluster,
    '-c',
    file,
    ...scram,
  ]);

  let program;
  const restart = async () => {
    await program?.stop();
    program = loopback.start(java, [...options, 'kafka.Kafka', file]);
    await program.printed(/Kafka Server started/);
  };
  await restart();
  return {
    host: loopback.ipv4,
    port,
    address: at(port),
    ...(sasl && { saslPort, saslAddress: at(saslPort) }),
    ...(certificate && { tlsPort }),
    output: () => program.output,
    kill: () => program.stop(),
    restart,
    stop: () => program.stop().then(remove),
  };
}
