// `npm run demo:spring`: the Spring Cloud applications behind Lanemesh, on Nacos, with their traces in Jaeger.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { formatAddress, parseAddress } from '../../dist/core/address.js';
import { explainListenError } from '../../dist/core/listen-error.js';
import { UserError } from '../../dist/core/user-error.js';
import { jaegerBinary } from '../servers/jaeger.js';
import { loopback } from '../servers/loopback.js';
import { nacosBinary } from '../servers/nacos.js';
import { createNetwork } from '../servers/network.js';
import { requireTool } from '../servers/program.js';
import { springJars } from '../servers/spring.js';
import { INSTANCES, startGateway, startService } from './pods.js';
import { relay } from './relay.js';
import { jaegerFor, nacosFor } from './servers.js';
import { drawTree, findTraces, flatten, rootsOf } from './traces.js';

const USAGE = `Usage: npm run demo:spring -- [flags]

  --listen HOST:PORT     the gateway's address (default 127.0.0.1:8080)
  --nacos HOST[:8848]    a Nacos that you run; without it, r-nacos is built and started
  --jaeger HOST[:16686]  a Jaeger that you run; without it, one is built and started
  --otlp HOST[:4318]     where that Jaeger takes OTLP over HTTP, if not on the same host and port 4318
  --no-capture           use the sidecars as the JVMs' HTTP proxies, as happens without root
  --once                 stop after printing the traces`;

const WAIT_MS = 300_000;

function readFlags() {
  const [text, toggle] = [{ type: 'string' }, { type: 'boolean' }];
  const options = {
    listen: text,
    nacos: text,
    jaeger: text,
    otlp: text,
    'no-capture': toggle,
    once: toggle,
    help: toggle,
  };
  const { values } = parseArgs({ options });
  const address = (name, defaultPort, given = values[name]) => {
    if (given === undefined) return undefined;
    const parsed = parseAddress(given.replace(/^(?:http|nacos):\/\//, '').replace(/\/$/, ''), defaultPort);
    if (!parsed?.host) throw new UserError(`--${name} "${given}" is not HOST:PORT`);
    return parsed;
  };
  if (values.otlp && !values.jaeger) throw new UserError('--otlp needs --jaeger, where the traces are read back');
  return {
    ...values,
    listen: address('listen', 8080, values.listen ?? '127.0.0.1'),
    nacos: address('nacos', 8848),
    jaeger: address('jaeger', 16686),
    otlp: address('otlp', 4318),
  };
}

/** Resolves to the first truthy result of `check`. What it throws meanwhile is the reason given on failing. */
async function waitFor(what, check) {
  let reason = '';
  for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(250)) {
    const result = await check().catch((error) => void (reason = `: ${error.message}`));
    if (result) return result;
  }
  throw new UserError(`gave up waiting for ${what}${reason}`);
}

async function privateNetwork(flags) {
  if (flags['no-capture']) return undefined;
  if (process.platform === 'linux' && process.getuid() === 0) {
    return createNetwork().catch((error) => {
      throw new UserError(`${error.message}\nWith --no-capture the demo needs no network namespaces.`);
    });
  }
  console.log("Capture takes root on Linux, so the sidecars will be the JVMs' HTTP proxies instead.");
  return undefined;
}

async function startAll(flags) {
  requireTool('java', 'a JDK, 17 or later');
  const network = await privateNetwork(flags);
  // In turn, so that each build has the progress line to itself.
  if (!flags.nacos) await nacosBinary();
  if (!flags.jaeger) await jaegerBinary();
  const [nacos, jaeger] = await Promise.all([
    nacosFor(network, flags.nacos),
    jaegerFor(network, flags.jaeger, flags.otlp),
  ]);
  const jars = await springJars();
  console.log(`Nacos is at ${nacos.address}, and Jaeger at ${jaeger.queryUrl}. Starting the gateway and five JVMs.`);

  const gateway = watch('the gateway', await startGateway({ network, nacos, jaeger }));
  const services = await Promise.all(
    INSTANCES.map(async (instance) => {
      const name = instance.app.toUpperCase() + instance.tag;
      const host = (await network?.addHost()) ?? loopback;
      const service = await startService(host, instance, { nacos, jaeger, jars });
      console.log(`  ${name} is up at ${service.address}`);
      return watch(name, service);
    }),
  );
  for (const proxy of [gateway, ...services]) await waitFor('the services to register', () => knowsAll(proxy));
  return { gateway, jaeger };
}

/** Each instance is listed twice: by its sidecar, and by Spring. */
async function knowsAll(proxy) {
  const listed = Object.values((await proxy.config()).services).flat();
  return listed.filter(({ healthy, sidecar }) => healthy && sidecar).length >= 2 * INSTANCES.length;
}

function watch(name, started) {
  for (const program of [started.program, started.application]) {
    // Ctrl-C reaches the programs too, and may be heard of from them first.
    void program?.exited.then(async (code) => {
      await sleep(200);
      console.error(`A program of ${name} ended (${code}):\n${program.output.slice(-2000)}`);
      process.exit(1);
    });
  }
  return started;
}

async function call(url, headers) {
  const response = await fetch(url, { headers });
  const text = (await response.text()).trim();
  if (!response.ok) throw new Error(`${url} answered ${response.status}: ${text}`);
  return text;
}

async function show(url, jaeger, lane) {
  const headers = lane === 'base' ? {} : { canary: lane };
  // A JVM's first request loads half of Spring, which would make a misleading trace.
  await waitFor('a first answer', () => call(url, headers));
  const agent = `spring-demo/${randomUUID()}`;
  const answer = await call(url, { ...headers, 'user-agent': agent });
  console.log(`\n$ curl ${lane === 'base' ? '' : `-H "canary: ${lane}" `}${url}\n${answer}\n`);

  const root = await waitFor('Jaeger to hold the whole trace', async () => {
    const [trace] = await findTraces(jaeger.queryUrl, { 'lanemesh.lane': lane, 'user_agent.original': agent });
    const roots = trace ? rootsOf(trace) : [];
    return roots.length === 1 && flatten(roots[0]).some(({ service }) => service === 'sc-C') && roots[0];
  });
  console.log(`${drawTree(root)}\n${jaeger.link(root.span.traceID)}`);
}

async function main() {
  const flags = readFlags();
  if (flags.help) return console.log(USAGE);
  // The user's own settings are for other processes, and would be wrong for these.
  for (const name of Object.keys(process.env))
    if (/^(?:OTEL_|LANEMESH_(?!NACOS_))/.test(name)) delete process.env[name];

  // First, so that a taken port is reported before anything is built.
  let gatewayPort;
  const door = relay(() => connect({ host: '127.0.0.1', port: gatewayPort, allowHalfOpen: true }));
  await once(door.listen(flags.listen), 'listening').catch(explainListenError('--listen', flags.listen));
  const { gateway, jaeger } = await startAll(flags);
  gatewayPort = gateway.port;

  const url = `http://${formatAddress({ host: flags.listen.host, port: door.address().port })}/a`;
  for (const lane of ['base', 'gray']) await show(url, jaeger, lane);
  if (flags.once) return;
  console.log(`\nThe demo is up. ${url}/async makes A's call from a thread pool. Ctrl-C stops everything.`);
  await new Promise(() => undefined);
}

// Exiting ends every program that was started, and removes the network.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(0));
await main().then(
  () => process.exit(0),
  (error) => {
    console.error(`demo:spring: ${error.message}`);
    process.exit(1);
  },
);
