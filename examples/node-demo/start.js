// Runs a gateway, and a base and a gray instance of each service. Type a service's name to stop or start its gray one.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { kafka, TOPIC } from './kafka.js';

/** Each comes before its caller, so no call names a service that is not there yet. */
const SERVICES = ['mailer', 'stock', 'orders', 'front'];
const ANY_PORT = '127.0.0.1:0';
const cli = fileURLToPath(new URL('bin/lanemesh.js', import.meta.resolve('lanemesh/package.json')));
const folder = mkdtempSync(join(tmpdir(), 'lanemesh-node-demo-'));
const children = new Set();

async function stop(child) {
  if (children.has(child) && child.kill()) await once(child, 'close');
}

async function finish(code) {
  await Promise.all([...children].map(stop));
  rmSync(folder, { recursive: true, force: true });
  process.exit(code);
}

/** Resolves to the process and the first line that matches `ready`. Mail and errors go to the terminal. */
function start(args, ready, env = {}) {
  const child = spawn(process.execPath, args, {
    cwd: import.meta.dirname,
    env: { ...process.env, LANEMESH_STORE: `dir:${folder}`, LANEMESH_DRAIN_DELAY: '1s', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  children.add(child);
  return new Promise((resolve, reject) => {
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        if (ready.test(line)) resolve({ child, line });
        else if (!line.includes('"level":"info"')) console.log(line);
      });
    }
    child.on('close', (code) => {
      children.delete(child);
      reject(new Error(`${args.join(' ')} ended with ${code}`));
    });
  });
}

async function startProxy(args) {
  const { child, line } = await start([cli, ...args, '--admin', ANY_PORT], /"message":"listening"/);
  return { child, ...JSON.parse(line) };
}

/** A service and its sidecar each need the other's port. This one is below those that the system hands out. */
async function freePort() {
  const port = randomInt(10_000, 30_000);
  const server = createServer().listen(port, '127.0.0.1');
  const isFree = await once(server, 'listening').catch(() => false);
  server.close();
  return isFree ? port : freePort();
}

/** Resolves to the function that stops the instance. */
async function startInstance(service, tag) {
  const PORT = await freePort();
  const addresses = ['--app', `127.0.0.1:${PORT}`, '--inbound', ANY_PORT, '--outbound', ANY_PORT];
  const sidecar =
    service !== 'mailer' && (await startProxy(['sidecar', '--service', service, '--tag', tag, ...addresses]));
  const env = { PORT, SIDECAR: sidecar.outbound, LANEMESH_TAG: tag };
  const app = await start(['--import', 'lanemesh/register', `${service}.js`], /^ready$/, env);
  return () => Promise.all([sidecar.child, app.child].map(stop));
}

async function createTopic() {
  if (!process.env.KAFKA_BROKER) throw new Error('Set KAFKA_BROKER to the HOST:PORT of a Kafka broker.');
  const admin = kafka.admin();
  await admin.connect();
  await admin.createTopics({ waitForLeaders: false, topics: [{ topic: TOPIC, numPartitions: 2 }] });
  await admin.disconnect();
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => finish(0));
try {
  await createTopic();
  await start([cli, 'apply', '-f', 'lanes.yaml'], /lane\/gray/i);
  const grays = new Map();
  for (const service of SERVICES) {
    const [stopGray] = await Promise.all([startInstance(service, 'gray'), startInstance(service, '')]);
    grays.set(service, stopGray);
  }
  const { listen } = await startProxy(['gateway', '--listen', ANY_PORT, '--routes', 'routes.yaml']);
  console.log(`Try: curl -H "canary: gray" http://${listen}/`);
  const help = `Type ${SERVICES.toReversed().join(', ')} to stop or start that service's gray instance. Ctrl-C ends all.`;
  console.log(help);

  for await (const line of createInterface({ input: process.stdin })) {
    const service = line.trim();
    if (grays.has(service)) {
      await grays.get(service)();
      grays.delete(service);
      console.log(`Stopped gray ${service}.`);
    } else if (SERVICES.includes(service)) {
      grays.set(service, await startInstance(service, 'gray'));
      console.log(`Started gray ${service}.`);
    } else {
      console.log(help);
    }
  }
} catch (error) {
  console.error(error.message);
  await finish(1);
}
