import { explainListenError } from '../../core/listen-error.js';
import type { Store } from '../../core/store/store.js';
import { storeWriter } from '../release/changes/lane-writer.js';
import { Monitor } from '../release/metrics/monitor.js';
import { RolloutEngine } from '../release/rollouts/engine.js';
import { ConsoleServer } from './console-server.js';
import type { ConsoleOptions } from './console-server.js';

export interface StandaloneOptions extends Pick<
  ConsoleOptions,
  'listen' | 'token' | 'jaegerUrl' | 'findRoute' | 'demo'
> {
  /** The flag that gave `listen`, to name when the address cannot be had. */
  listenFlag: string;
  scrapeIntervalMs: number;
  /** Take a free port when the one in `listen` cannot be had. */
  orAnyPort?: boolean;
}

export interface StandaloneConsole {
  url: string;
  /** It leaves the store open. */
  close(): Promise<void>;
}

/** The console with a rollout engine of its own, writing straight to the store, for a mesh without the controller. */
export async function startStandaloneConsole(store: Store, options: StandaloneOptions): Promise<StandaloneConsole> {
  const { listenFlag, scrapeIntervalMs, orAnyPort, ...serverOptions } = options;
  const monitor = new Monitor(store, scrapeIntervalMs);
  const engine = new RolloutEngine(store, monitor.mirror);
  const writer = storeWriter(store);
  const serve = (port: number) =>
    ConsoleServer.start({ ...serverOptions, listen: { ...options.listen, port }, monitor, engine, writer });

  try {
    const server = await serve(options.listen.port)
      .catch((error: unknown) => {
        if (!orAnyPort) throw error;
        return serve(0);
      })
      .catch(explainListenError(listenFlag, options.listen));
    monitor.onRound((round) => engine.onRound(round));
    return {
      url: server.url,
      async close() {
        await server.close();
        await monitor.close();
      },
    };
  } catch (error) {
    await monitor.close();
    throw error;
  }
}
