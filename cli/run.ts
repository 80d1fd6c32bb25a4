import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../core/address.js';
import { setLogLevel } from '../core/log.js';
import { UserError } from '../core/user-error.js';
import { Sidecar } from '../sidecar/workload/sidecar.js';
import { defineCommand, untilStopped } from './command.js';
import { dataPlaneFlags, dataPlaneOptions } from './data-plane-flags.js';
import { reservePort } from './demo/reserve-port.js';
import { address, optional, required, text } from './flags.js';
import { joinLane } from '../controller/release/changes/join-lane.js';
import { Program } from './run/program.js';
import { serviceName, tagName } from './sidecar.js';
import { withStore } from './with-store.js';

const LOOPBACK = '127.0.0.1';

const say = (line: string) => console.error(`lanemesh: ${line}`);

/** Requests that are under way are answered before the program is told to stop. */
async function untilDrained(sidecar: Sidecar, stopping: Promise<void>, delayMs: number): Promise<void> {
  let stopped = false;
  void stopping.finally(() => {
    stopped = true;
  });
  await sleep(delayMs);
  while (sidecar.inbound.connections > 0 && !(stopped as boolean)) await sleep(50);
}

export const command = defineCommand({
  flags: {
    service: required(serviceName, "the program's service name"),
    tag: required(tagName, "the instance's tag, such as your name"),
    match: optional(text("'NAME: VALUE'"), 'make a lane for requests with this header, and remove it afterwards'),
    app: optional(address, 'where the program listens; without it, a free port is chosen and given as PORT'),
    inbound: optional(address, 'where requests arrive; other instances must be able to connect to it'),
    advertise: optional(text('HOST'), "the address at which they reach this machine, such as its VPN's"),
    ...dataPlaneFlags({ admin: '', idleTimeout: '1h' }),
    admin: optional(address, 'where health and metrics are served'),
  },
  operands: '-- PROGRAM [ARGUMENT...]',
  async run(flags, [executable, ...args]) {
    const { service, tag, namespace, match, advertise } = flags;
    if (executable === undefined) throw new UserError('give the program after --, as in: -- npm run dev');
    if (tag === '') throw new UserError("--tag cannot be base: the program would get everyone's requests");
    // The terminal is the program's, so the sidecar speaks only of trouble.
    if ((flags as { 'log-level'?: string })['log-level'] === 'info') setLogLevel('warn');

    // A dir: store serves one machine. Any other has callers elsewhere.
    const isLocal = flags.store.startsWith('dir:');
    const anyPort = { host: isLocal ? LOOPBACK : '0.0.0.0', port: 0 };
    const app = flags.app ?? { host: LOOPBACK, port: await reservePort() };
    const stopped = Promise.race([untilStopped(), new Promise<void>((resolve) => process.on('SIGHUP', resolve))]);

    return withStore(flags.store, async (store) => {
      const membership = await joinLane(store, { namespace, service, tag, match });
      try {
        const sidecar = await Sidecar.start({
          ...(await dataPlaneOptions({ ...flags, admin: flags.admin ?? anyPort })),
          service,
          tag,
          app,
          advertise,
          weight: 1,
          warmupMs: 0,
          inbound: flags.inbound ?? anyPort,
          outbound: { host: LOOPBACK, port: 0 },
        });
        say(`${service} joins with the tag ${tag} once it listens on ${formatAddress(app)}. ${membership.notice}`);
        if (!isLocal) {
          say(
            `This needs a routable network: the other instances must reach this machine on port ${sidecar.inbound.address.port}, and it must reach theirs.`,
          );
        }

        const proxy = `http://${formatAddress(sidecar.outbound.address)}`;
        const env = { PORT: String(app.port), HTTP_PROXY: proxy, http_proxy: proxy, NODE_USE_ENV_PROXY: '1' };
        const program = new Program([executable, ...args], env);
        try {
          return await Promise.race([program.exited, stopped.then(() => 0)]);
        } finally {
          const { plane } = sidecar;
          const wasServing = plane.catalog.service(namespace, service).tagged(tag).length > 0;
          const stopping = sidecar.stop();
          await Promise.race([
            untilDrained(sidecar, stopping, wasServing ? flags['drain-delay'] : 0),
            program.exited.catch(() => 0),
          ]);
          await program.stop();
          await stopping;
        }
      } finally {
        await membership.leave();
      }
    });
  },
});
