import { checkToken } from '../controller/console/console-server.js';
import { startStandaloneConsole } from '../controller/console/standalone-console.js';
import { formatAddress } from '../core/address.js';
import { defineCommand, storeFlag, untilStopped } from './command.js';
import { consoleFlags, DEFAULT_CONSOLE } from './console-flags.js';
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
    const options = {
      listen,
      listenFlag: '--listen',
      findRoute: await loadRouteFinder(routes),
      token,
      jaegerUrl,
      scrapeIntervalMs: flags['scrape-interval'],
    };
    const stopped = untilStopped();
    await withStore(flags.store, async (store) => {
      const running = await startStandaloneConsole(store, options);
      console.log(`The console is at ${running.url}`);
      await stopped;
      await running.close();
    });
  },
});
