import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import type { Hold, LaneDelays } from '../../core/lanes/lane-changes.js';
import { explainListenError } from '../../core/listen-error.js';
import { log } from '../../core/log.js';
import type { Store } from '../../core/store/store.js';
import { Admin, json, text } from '../telemetry/admin.js';
import { PluginLoader } from '../plugins/runtime/loader.js';
import type { PluginOptions } from '../plugins/runtime/loader.js';
import type { Listener } from '../proxy/listener.js';
import type { Limits } from '../proxy/served.js';
import { Catalog } from '../routing/catalog.js';
import type { Observer } from '../routing/flow.js';
import { Metrics } from '../telemetry/metrics.js';
import { requestMetrics } from '../telemetry/request-metrics.js';
import { tracingSettings } from '../telemetry/tracing/settings.js';
import type { Tracing } from '../telemetry/tracing/tracing.js';
import { DocumentHealth } from './document-health.js';

export interface DataPlaneOptions {
  store: Store;
  /** Where short service names are looked up. */
  namespace: string;
  /** The service that a sidecar stands in front of. A gateway has none. */
  service?: string;
  /** The Kubernetes node of a pod's sidecar. */
  node?: string;
  admin: Address;
  accessLog: boolean;
  limits: Partial<Limits>;
  plugins?: PluginOptions;
  /** Without them, every change of lanes takes effect at once. */
  laneDelays?: LaneDelays;
  /** How long listeners stay open after the signal to stop, for callers that have not heard yet. */
  drainDelayMs: number;
  /** The longest that stopping may take. */
  drainTimeoutMs: number;
}

const SLOW_STORE_MS = 3000;

function changingByGroup(holds: readonly Hold[]): [string[], number][] {
  const samples = new Map<string, [string[], number]>();
  for (const { namespace, group } of new Map(holds.map(({ reach }) => [reach.id, reach])).values()) {
    const key = `${namespace}/${group}`;
    samples.set(key, [[namespace, group], (samples.get(key)?.[1] ?? 0) + 1]);
  }
  return [...samples.values()];
}

/** What a sidecar and a gateway have in common: the catalog, plugins, telemetry and the admin port. */
export class DataPlane {
  readonly catalog: Catalog;
  readonly metrics = new Metrics();
  readonly admin = new Admin();
  readonly plugins: PluginLoader;
  readonly documents: DocumentHealth;
  started = false;
  stopping = false;

  private readonly observers: Observer[] = [];
  private tracing: Tracing | undefined;
  private awaited = 'the store';

  /** `ready` gives true, or the reason why the process should get no traffic yet. */
  constructor(
    private readonly options: DataPlaneOptions,
    ready: () => true | string,
  ) {
    this.catalog = new Catalog(options.namespace, options.node);
    const { catalog, metrics, admin } = this;
    this.documents = new DocumentHealth(catalog);
    this.plugins = new PluginLoader(options.plugins ?? {}, options.namespace, metrics, catalog.configuration);
    this.observers.push(requestMetrics(metrics, () => catalog.lanes.tags));
    metrics.gauge('lanemesh_store_connected', 'Whether the store can be reached.', [], () => [
      [[], Number(options.store.connected)],
    ]);
    metrics.gauge('lanemesh_config_revision', 'A hash of the lanes and plugins in force.', [], () => [
      [[], catalog.configuration.live.revision],
    ]);
    metrics.gauge('lanemesh_lanes_changing', 'Lanes that are coming on or going off.', ['namespace', 'group'], () =>
      changingByGroup(catalog.configuration.changing.holds),
    );
    metrics.gauge('lanemesh_store_unreadable_documents', "The store's documents that cannot be read.", [], () => [
      [[], this.documents.unreadableCount],
    ]);
    metrics.gauge('lanemesh_uptime_seconds', 'How long the process has run.', [], () => [[[], process.uptime()]]);

    const answer = (state: true | string) => (state === true ? text(200, 'ok') : text(503, state));
    const started = () => this.started || (this.documents.neverRead() ?? `waiting for ${this.awaited}`);
    const readiness = () => {
      if (this.stopping) return 'stopping';
      if (!this.started) return started();
      return this.documents.neverRead() ?? ready();
    };
    admin.route('GET /healthz', 'anyone', () => answer(true));
    admin.route('GET /startupz', 'anyone', () => answer(started()));
    admin.route('GET /readyz', 'anyone', () => answer(readiness()));
    admin.route('GET /metrics', 'anyone', () => ({
      status: 200,
      type: 'text/plain; version=0.0.4; charset=utf-8',
      body: metrics.render(),
    }));
    admin.route('GET /plugins', 'loopback', () => json(this.plugins.status()));
    admin.route('GET /config', 'loopback', () => json(catalog.dump()));
  }

  readonly observe: Observer = (flow) => {
    for (const observer of this.observers) observer(flow);
  };

  /** It sees the flows that begin from now on. */
  addObserver(observer: Observer): void {
    this.observers.push(observer);
  }

  /**
   * Traffic is accepted only once the store has been read: until then every service would look like an outside host.
   * `first` is waited for before the store, with the admin port open, so that a liveness probe passes meanwhile.
   */
  async start(
    listeners: Record<string, [Listener, Address]>,
    first?: { name: string; start(): Promise<void> },
  ): Promise<void> {
    const { store, admin, accessLog, laneDelays } = this.options;
    const bound: Record<string, string> = {};
    const listen = async (name: string, listener: Listener, address: Address) => {
      bound[name] = formatAddress(await listener.listen(address).catch(explainListenError(`--${name}`, address)));
    };

    await this.plugins.start();
    await listen('admin', this.admin.listener, admin);
    if (accessLog) this.observers.push((await import('../telemetry/access-log.js')).accessLog(this.metrics));
    await this.startTracing();
    if (first) {
      this.awaited = first.name;
      await first.start();
      this.awaited = 'the store';
    }
    const slow = setTimeout(() => log.warn('waiting for the store before accepting traffic'), SLOW_STORE_MS);
    try {
      await store.watch(this.documents);
    } finally {
      clearTimeout(slow);
    }
    await this.documents.enoughToRoute();
    await this.catalog.compiled;
    if (laneDelays) await this.catalog.paceChanges(laneDelays);

    const entries = Object.entries(listeners);
    for (const [name, [listener, address]] of entries) await listen(name, listener, address);
    this.metrics.gauge('lanemesh_connections', 'Open client connections.', ['listener'], () =>
      entries.map(([name, [listener]]) => [[name], listener.connections]),
    );
    this.started = true;
    log.info('listening', bound);
  }

  async close(): Promise<void> {
    await this.plugins.close();
    await this.admin.listener.close(0);
    await Promise.all([this.options.store.close(), this.tracing?.close()]);
  }

  private async startTracing(): Promise<void> {
    const sampling = tracingSettings(process.env);
    if (!sampling) return;
    const { service } = this.options;
    const { startTracing } = await import('../telemetry/tracing/tracing.js');
    const name = service === undefined ? 'lanemesh-gateway' : `${service}-sidecar`;
    this.tracing = startTracing(sampling, name, this.catalog, this.metrics);
    this.observers.push(this.tracing.observe);
  }
}
