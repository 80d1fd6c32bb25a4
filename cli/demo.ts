import { constants } from 'node:fs';
import { copyFile, mkdir } from 'node:fs/promises';
import { get } from 'node:http';
import { basename, join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { StandaloneConsole } from '../controller/console/standalone-console.js';
import { formatAddress, isLoopback, isWildcard, parseAddress } from '../core/address.js';
import type { Address } from '../core/address.js';
import { messageOf } from '../core/log.js';
import { openStore } from '../core/store/open-store.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, untilStopped } from './command.js';
import { DEFAULT_CONSOLE } from './console-flags.js';
import { Children, runToEnd } from './demo/children.js';
import { Controls } from './demo/controls.js';
import { reservePort } from './demo/reserve-port.js';
import { address, required, text } from './flags.js';
import { loadRouteFinder } from './route-finder.js';

const inPackage = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const BIN = inPackage('bin/lanemesh.js');
const EXAMPLE = inPackage('examples/lanes-demo');
const DEFAULT_DIR = '.lanemesh';
const ANY_PORT = '127.0.0.1:0';
const LISTENING = /"message":"listening"/;
const READY_TIMEOUT_MS = 60_000;
const SCRAPE_INTERVAL_MS = 1000;

const a = { NEXT_URL: 'http://b/b', CONFIG: 'base' };
const instances = [
  { service: 'a', tag: '', env: a },
  { service: 'a', tag: 'gray', env: a },
  { service: 'b', tag: '', env: { NEXT_URL: 'http://c/c' } },
  { service: 'c', tag: '', env: {} },
  { service: 'c', tag: 'gray', env: {} },
];

type Listening = Record<'admin' | 'listen' | 'outbound', string>;

/** The user's copy of the lanes and routes. One from an earlier run is kept, edits and all. */
async function prepare(dir: string): Promise<void> {
  try {
    await mkdir(dir, { recursive: true });
    for (const name of ['lanes.yaml', 'routes.yaml']) {
      await copyFile(join(EXAMPLE, name), join(dir, name), constants.COPYFILE_EXCL).catch((error: unknown) => {
        if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      });
    }
  } catch (error) {
    throw new UserError(`cannot write to ${dir}: ${messageOf(error)}. Choose another folder with --dir.`);
  }
}

function configOf(admin: string): Promise<string> {
  return new Promise((resolve, reject) => {
    get(`http://${admin}/config`, { agent: false }, (response) => {
      response.toArray().then((chunks) => resolve(chunks.join('')), reject);
    }).on('error', reject);
  });
}

/** Waits until every proxy knows every instance, so that the first request already takes the right path. */
async function untilAllKnown(admins: string[]): Promise<void> {
  const deadline = Date.now() + READY_TIMEOUT_MS;
  for (const admin of admins) {
    for (;;) {
      const config = await configOf(admin);
      if (admins.slice(1).every((sidecar) => config.includes(`"${sidecar}"`))) break;
      if (Date.now() > deadline) throw new UserError("the demo's services did not register in time");
      await sleep(50);
    }
  }
}

async function startAll(
  children: Children,
  dir: string,
  listen: Address,
): Promise<{ gateway: Address; grayC: Address }> {
  const store = ['--store', `dir:${dir}`];
  const proxy = async (name: string, args: string[]) =>
    JSON.parse(await children.start(name, [BIN, ...args, '--admin', ANY_PORT, ...store], {}, LISTENING)) as Listening;

  // First, so that a taken port is reported before anything else has started or changed.
  const gateway = await proxy('the gateway', [
    'gateway',
    '--listen',
    formatAddress(listen),
    '--routes',
    join(dir, 'routes.yaml'),
  ]);
  await runToEnd([BIN, 'apply', '-f', join(dir, 'lanes.yaml'), ...store]);

  const sidecars = await Promise.all(
    instances.map(async ({ service, tag, env }) => {
      const name = service.toUpperCase() + tag;
      const port = await reservePort();
      const ports = ['--app', `127.0.0.1:${port}`, '--inbound', ANY_PORT, '--outbound', ANY_PORT];
      const sidecar = await proxy(`${name}'s sidecar`, ['sidecar', '--service', service, '--tag', tag, ...ports]);
      const settings = {
        NEXT_URL: '',
        CONFIG: '',
        ...env,
        NAME: name,
        PORT: String(port),
        HTTP_PROXY: `http://${sidecar.outbound}`,
      };
      await children.start(name, [join(EXAMPLE, 'service.js')], settings, /listens on/);
      return { ...sidecar, name, port };
    }),
  );
  await untilAllKnown([gateway, ...sidecars].map(({ admin }) => admin));
  const { host, port } = parseAddress(gateway.listen)!;
  return {
    gateway: { host: isWildcard(host) ? '127.0.0.1' : host, port },
    grayC: { host: '127.0.0.1', port: sidecars.find(({ name }) => name === 'Cgray')!.port },
  };
}

const quoted = (word: string) => (/^[\w./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`);

/** How this user runs the command line. */
function ownCommand(): string {
  const script = process.argv[1] ?? BIN;
  if (basename(script) !== 'lanemesh') return `node ${quoted(relative('.', script))}`;
  return script.includes('node_modules') ? 'npx lanemesh' : 'lanemesh';
}

function instructions(gateway: Address, consoleUrl: string, dir: string): string {
  const url = `${formatAddress(gateway)}/a`;
  const lanes = quoted(join(dir, 'lanes.yaml'));
  return `
The demo is up: a gateway, and services A, B, C, Agray and Cgray, each with its sidecar. Try:

  curl ${url}
  curl -H "canary: gray" ${url}

To see the traffic in each lane, and a rollout that rolls itself back, open the console:

  ${consoleUrl}

To change the routing from a terminal, edit ${lanes} and run:

  ${ownCommand()} apply -f ${lanes}${dir === DEFAULT_DIR ? '' : ` --store ${quoted(`dir:${dir}`)}`}

Ctrl-C stops everything.`;
}

export const command = defineCommand({
  flags: {
    listen: required(address, "the gateway's address", { default: '127.0.0.1:8080' }),
    console: required(address, "the console's address, on loopback; if its port is taken, a free one is used", {
      default: formatAddress(DEFAULT_CONSOLE),
    }),
    dir: required(text('DIR'), "the demo's store, lanes and routes", { default: DEFAULT_DIR }),
  },
  async run({ listen, dir, console: consoleAddress }) {
    if (!isLoopback(consoleAddress.host)) {
      throw new UserError('--console must be a loopback address; "lanemesh console" serves others, with a token');
    }
    const stopped = untilStopped();
    const children = new Children();
    const store = await openStore(`dir:${dir}`);
    let controls: Controls | undefined;
    let demoConsole: StandaloneConsole | undefined;
    try {
      await prepare(dir);
      // The console's code loads while the services start.
      const starting = Promise.all([
        startAll(children, dir, listen),
        import('../controller/console/standalone-console.js'),
        loadRouteFinder(join(dir, 'routes.yaml')),
      ]);
      const started = await Promise.race([starting, stopped]);
      if (!started) return;
      const [{ gateway, grayC }, { startStandaloneConsole }, findRoute] = started;
      controls = new Controls(gateway, grayC);
      demoConsole = await startStandaloneConsole(store, {
        listen: consoleAddress,
        listenFlag: '--console',
        orAnyPort: true,
        scrapeIntervalMs: SCRAPE_INTERVAL_MS,
        findRoute,
        demo: controls,
      });
      console.log(instructions(gateway, demoConsole.url, dir));
      await stopped;
    } finally {
      controls?.close();
      await demoConsole?.close();
      await store.close();
      await children.stop();
    }
  },
});
