import { join } from 'node:path';
import { openStore } from '../core/store/open-store.js';
import { withSavedState } from '../core/store/saved-state.js';
import type { DataPlaneOptions } from '../sidecar/data-plane/data-plane.js';
import { storeFlag } from './command.js';
import { address, duration, number, optional, repeated, required, text, toggle } from './flags.js';
import type { FlagValues } from './flags.js';

/** The flags that `sidecar` and `gateway` share. */
export function dataPlaneFlags(defaults: { admin: string; idleTimeout: string }) {
  return {
    admin: required(address, 'where health and metrics are served', { default: defaults.admin }),
    store: storeFlag,
    namespace: required(text('NAME'), 'the namespace of services that name none', { default: 'default' }),
    'state-dir': optional(text('DIR'), 'where to save what is known, to start again while the store is away'),
    'access-log': toggle('write one JSON line for each request to standard output'),
    'plugin-settings': optional(text('FILE'), "cache zones and the loggers' defaults"),
    'plugin-env': repeated(
      text('[NAMESPACE/]NAME'),
      'a variable that Plugins may take a credential from; may be repeated',
    ),
    'max-header-bytes': required(number(1024, 1 << 20), 'the largest request header', { default: '65536' }),
    'max-connections': required(number(1, 10_000_000), 'client connections on each listener', { default: '20000' }),
    'header-timeout': required(duration, "how long a request's header may take to arrive", { default: '30s' }),
    'idle-timeout': required(duration, 'how long a client may keep a connection waiting', {
      default: defaults.idleTimeout,
    }),
    'lane-spread': optional(
      duration,
      'how far apart proxies may hear of a change of lanes; without it, 1.5s with Nacos and 250ms with a folder',
    ),
    'lane-drain': required(duration, 'how long a lane that has gone off still serves the requests in it', {
      default: '3s',
    }),
    'drain-delay': required(duration, 'how long to keep accepting requests after SIGTERM', { default: '2s' }),
    'drain-timeout': required(duration, 'the longest that stopping may take', { default: '25s' }),
  };
}

export async function dataPlaneOptions(
  flags: FlagValues<ReturnType<typeof dataPlaneFlags>> & { 'secrets-dir'?: string | undefined },
): Promise<DataPlaneOptions> {
  const store = await openStore(flags.store);
  const stateDir = flags['state-dir'];
  return {
    store: stateDir === undefined ? store : withSavedState(store, join(stateDir, 'store.json')),
    namespace: flags.namespace,
    admin: flags.admin,
    accessLog: flags['access-log'],
    plugins: {
      settingsFile: flags['plugin-settings'],
      allowedEnv: flags['plugin-env'].flatMap((names) => names.split(',').map((name) => name.trim())),
      secretsDir: flags['secrets-dir'],
      stateDir: flags['state-dir'],
    },
    limits: {
      maxHeaderBytes: Math.floor(flags['max-header-bytes']),
      maxConnections: flags['max-connections'],
      headerTimeoutMs: flags['header-timeout'],
      idleTimeoutMs: flags['idle-timeout'],
    },
    laneDelays: { spreadMs: flags['lane-spread'] ?? store.spreadMs, drainMs: flags['lane-drain'] },
    drainDelayMs: flags['drain-delay'],
    drainTimeoutMs: flags['drain-timeout'],
  };
}
