import { checkToken, ConsoleServer } from '../controller/console/console-server.js';
import { storeWriter } from '../controller/console/lane-writer.js';
import { Monitor } from '../controller/release/metrics/monitor.js';
import { RolloutEngine } from '../controller/release/rollouts/engine.js';
import { formatAddress } from '../core/address.js';
import { explainListenError } from '../core/listen-error.js';
import { defineCommand, storeFlag, untilStopped } from './command.js';
import { consoleFlags, DEFAULT_CONSOLE } from './console-flags.js';
import { explainRequest } from '../controller/release/explain/explain-request.js';
import { address, optional, required, text } from './flags.js';
import { loadRouteFinder } from './route-finder.js';
import { withStore } from './with-store.js';

export const command = defineCommand({
  flags: {
    listen: required(address, "the console's address", { default: formatAddress(DEFAULT_CONSOLE) }),
    store: storeFlag,
    routes: optional(text('FILE_OR_DIR'), "the gateway's manifests, to find the route of a sample request"),
    ...consoleFlags,
  },
  async run(flags) {
    const { listen, routes, 'console-token': token, 'jaeger-url': jaegerUrl } = flags;
    checkToken(listen, token, '--console-token');
    const findRoute = await loadRouteFinder(routes);
    const stopped = untilStopped();
    await withStore(flags.store, async (store) => {
      const monitor = new Monitor(store, flags['scrape-interval']);
      try {
        const engine = new RolloutEngine(store, monitor.picture);
        const server = await ConsoleServer.start({
          ...{ listen, token, jaegerUrl, monitor, engine },
          writer: storeWriter(store),
          explain: (picture, request) => explainRequest(picture, request, findRoute),
        }).catch(explainListenError('--listen', listen));
        monitor.onRound((round) => engine.onRound(round));
        console.log(`The console is at ${server.url}`);
        await stopped;
        await server.close();
      } finally {
        await monitor.close();
      }
    });
  },
});
