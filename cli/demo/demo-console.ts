import { join } from 'node:path';
import { ConsoleServer } from '../../controller/console/console-server.js';
import { storeWriter } from '../../controller/console/lane-writer.js';
import { Monitor } from '../../controller/release/metrics/monitor.js';
import { RolloutEngine } from '../../controller/release/rollouts/engine.js';
import type { Address } from '../../core/address.js';
import { explainListenError } from '../../core/listen-error.js';
import { openStore } from '../../core/store/open-store.js';
import { explainRequest } from '../../controller/release/explain/explain-request.js';
import { routeFinder } from '../../controller/release/explain/find-route.js';
import { readRoutes } from '../../sidecar/gateway/read-routes.js';
import type { Controls } from './controls.js';

const SCRAPE_INTERVAL_MS = 1000;

export interface DemoConsole {
  url: string;
  close(): Promise<void>;
}

/** The console and the rollout engine, in the demo's own process. A port that is taken gives way to a free one. */
export async function startDemoConsole(dir: string, listen: Address, demo: Controls): Promise<DemoConsole> {
  const store = await openStore(`dir:${dir}`);
  const monitor = new Monitor(store, SCRAPE_INTERVAL_MS);
  const engine = new RolloutEngine(store, monitor.picture);
  monitor.onRound((round) => engine.onRound(round));
  const findRoute = routeFinder(join(dir, 'routes.yaml'), readRoutes);
  const start = (port: number) =>
    ConsoleServer.start({
      ...{ monitor, engine, demo },
      listen: { ...listen, port },
      writer: storeWriter(store),
      explain: (picture, request) => explainRequest(picture, request, findRoute),
    });
  const server = await start(listen.port)
    .catch(() => start(0))
    .catch(explainListenError('--console', listen));
  return {
    url: server.url,
    async close() {
      demo.close();
      await server.close();
      await monitor.close();
      await store.close();
    },
  };
}
