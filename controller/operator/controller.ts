import { once, setMaxListeners } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import type { Admit } from '../../core/kubernetes/admission.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { EventRecorder } from '../../core/kubernetes/events.js';
import { LeaderElection } from '../../core/kubernetes/leader-election.js';
import { explainListenError } from '../../core/listen-error.js';
import { log } from '../../core/log.js';
import type { PluginCheck } from '../../core/manifests/resource-set.js';
import type { Store } from '../../core/store/store.js';
import { Admin } from '../../sidecar/telemetry/admin.js';
import type { Answer } from '../../sidecar/telemetry/admin.js';
import { Metrics } from '../../sidecar/telemetry/metrics.js';
import { admitResource } from './admit-resource.js';
import { Certificates } from './certificates.js';
import { serveClusterConsole } from './cluster-console.js';
import type { ClusterConsoleOptions } from './cluster-console.js';
import { Monitor } from '../release/metrics/monitor.js';
import { Publisher } from './publisher.js';
import type { ControllerContext } from './publisher.js';
import { RolloutEngine } from '../release/rollouts/engine.js';
import { StoreMirror } from '../release/store-mirror.js';
import { createWebhookServer } from './webhook-server.js';

export interface ControllerOptions {
  api: KubernetesApi;
  store: Store;
  /** Where the controller's own objects are. */
  namespace: string;
  /** The name of its Service, Secret, Lease and webhook configurations. */
  name: string;
  webhook: Address;
  admin: Address;
  externalCertificate: boolean;
  leaseSeconds: number;
  /** How long the webhooks stay open after the signal to stop, until the Service no longer leads here. */
  drainDelayMs: number;
  scrapeIntervalMs: number;
  console?: ClusterConsoleOptions;
  /** The caller passes these two in, because their code is in folders that the controller may not import. */
  admitPod: Admit;
  checkPlugin?: PluginCheck;
}

async function listen(flag: string, server: Server, address: Address): Promise<string> {
  await once(server.listen(address.port, address.host || undefined), 'listening').catch(
    explainListenError(flag, address),
  );
  const bound = server.address() as AddressInfo;
  return formatAddress({ host: bound.address, port: bound.port });
}

const plain = (status: number, body: string): Answer => ({ status, type: 'text/plain', body });

/** Runs on the leader alone. Everything started here stops when `term` aborts. */
function lead(context: ControllerContext, term: AbortSignal): void {
  setMaxListeners(0, term);
  new Publisher(context, term);
}

/** Starts what every replica runs, and stands for leader. Resolves to the function that stops it all. */
export async function startController(options: ControllerOptions): Promise<() => Promise<void>> {
  const { api, store, namespace, name, checkPlugin, leaseSeconds } = options;
  const stopped = new AbortController();
  const mirror = new StoreMirror();
  const context = { api, store, mirror, checkPlugin, events: new EventRecorder(api, 'lanemesh-controller') };

  // Not awaited: the webhooks need no store, and pods must be admitted while it is away.
  const monitor = new Monitor(store, options.scrapeIntervalMs, mirror);
  const engine = new RolloutEngine(store, mirror);
  monitor.onRound((round) => (election.leading ? engine.onRound(round) : engine.rest()));
  if (options.console) {
    void serveClusterConsole({ ...options.console, monitor, engine }, api, namespace, stopped.signal);
  }

  const webhooks = createWebhookServer(
    new Map([
      ['/inject', options.admitPod],
      ['/validate', admitResource(api, checkPlugin)],
    ]),
  );
  const certificates = new Certificates(
    api,
    { namespace, name, external: options.externalCertificate, serve: (pair) => webhooks.setSecureContext(pair) },
    stopped.signal,
  );
  const election = new LeaderElection(api, { namespace, name, leaseSeconds, lead: (term) => lead(context, term) });

  const metrics = new Metrics();
  metrics.gauge('lanemesh_controller_leader', 'Whether this replica publishes.', [], () => [
    [[], Number(election.leading)],
  ]);
  metrics.gauge('lanemesh_store_connected', 'Whether the store can be reached.', [], () => [
    [[], Number(store.connected)],
  ]);

  const admin = new Admin();
  admin.route('GET /healthz', 'anyone', () => plain(200, 'ok\n'));
  admin.route('GET /readyz', 'anyone', () =>
    certificates.ready ? plain(200, 'ok\n') : plain(503, 'waiting for a certificate\n'),
  );
  admin.route('GET /metrics', 'anyone', () => plain(200, metrics.render()));

  log.info('listening', {
    webhook: await listen('--webhook', webhooks, options.webhook),
    admin: formatAddress(
      await admin.listener.listen(options.admin).catch(explainListenError('--admin', options.admin)),
    ),
  });

  return async () => {
    // The API server keeps connections, so it is told to make new ones, which lead to another replica.
    webhooks.prependListener('request', (_, response) => response.setHeader('connection', 'close'));
    await Promise.all([election.stop(), sleep(options.drainDelayMs)]);
    stopped.abort();
    await admin.listener.close(0);
    await Promise.race([once(webhooks.close(), 'close'), sleep(options.drainDelayMs)]);
    await monitor.close();
    await store.close();
    api.close();
  };
}
