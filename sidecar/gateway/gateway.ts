import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress, isWildcard } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import type { AddressRanges } from '../../core/schema/address-ranges.js';
import { log } from '../../core/log.js';
import { gatewayInstance } from '../../core/store/gateways.js';
import { advertisedHost } from '../data-plane/advertised-host.js';
import { DataPlane } from '../data-plane/data-plane.js';
import type { DataPlaneOptions } from '../data-plane/data-plane.js';
import { vouchedHeaders } from '../plugins/builtin/registry.js';
import type { Exchange } from '../proxy/exchange.js';
import { Listener } from '../proxy/listener.js';
import { Flow } from '../routing/flow.js';
import { json } from '../telemetry/admin.js';
import { Services } from './discovery/services.js';
import { UpstreamCache } from './discovery/upstream-cache.js';
import { IngressTranslator } from './ingress/translator.js';
import { LocalCounters } from './limits/counters.js';
import type { RedisCounters } from './limits/redis-counters.js';
import { attachPlugins } from './plugins.js';
import { requestPath } from './request-path.js';
import type { PluginsFor, Runtime } from './request-path.js';
import { backendsOf } from './routes/route.js';
import { HTTP_LISTENER, HTTPS_LISTENER, RouteTable } from './routes/route-table.js';
import { FileSource } from './sources/file-source.js';
import type { KubernetesOptions } from './sources/kubernetes-source.js';
import { MistakeLog } from './sources/mistake-log.js';
import { Objects } from './sources/objects.js';
import type { Kind, ObjectName, Source } from './sources/objects.js';
import { Certificates } from './tls/certificates.js';
import { Terminator } from './tls/terminator.js';
import type { WorkerLink } from './workers/worker-link.js';

export interface GatewayOptions extends DataPlaneOptions {
  listen: Address;
  tlsListen?: Address;
  /** A file or directory of manifests, or a cluster. */
  routes: string | KubernetesOptions;
  /** The Secret for hosts that have no certificate of their own. */
  defaultCertificate?: ObjectName;
  /** Lets an Ingress use the Secrets of other namespaces. */
  crossNamespaceSecrets?: boolean;
  trustedProxies?: AddressRanges;
  /** A URL. */
  redis?: string;
  /** Set when this process is one of several workers. */
  link?: WorkerLink;
}

/** The way into the mesh: Ingress routing and lane entry. */
export class Gateway {
  readonly plane: DataPlane;
  readonly listener: Listener;
  readonly tlsListener: Listener | undefined;
  /** What `--routes` or the API server holds, Secrets and Plugins included. */
  readonly objects: Objects;

  private readonly routes = new RouteTable();
  private readonly upstreams: UpstreamCache;
  private readonly ingresses: IngressTranslator;
  private readonly runtime: Runtime;
  private readonly mistakes: MistakeLog;
  private redis: RedisCounters | undefined;

  private constructor(
    private readonly options: GatewayOptions,
    private readonly source: Source,
  ) {
    const { limits, link, trustedProxies } = options;
    const plugins = { ...options.plugins, workers: link?.bus };
    this.objects = new Objects(options.crossNamespaceSecrets);
    this.plane = new DataPlane({ ...options, plugins }, () => true);
    const { objects, plane } = this;
    const services = new Services(objects, source.knowsPods);
    const certificates = options.tlsListen && new Certificates(objects, options.defaultCertificate);
    const replica = link?.counters ?? new LocalCounters();
    this.upstreams = new UpstreamCache({ catalog: plane.catalog, objects, services }, link?.workers ?? 1);
    this.ingresses = new IngressTranslator(objects, this.upstreams);
    this.runtime = {
      certificates,
      forwarded: { trustedProxies, vouchedHeaders },
      counters: { replica, shared: replica },
      pluginsFor: () => ({}),
    };
    this.mistakes = new MistakeLog(link?.isFirst === false ? undefined : source);

    this.listener = new Listener({ limits, handle: this.handlerFor(HTTP_LISTENER) });
    if (certificates) {
      const terminator = new Terminator(certificates, (host) => this.routes.hostFor(host, HTTPS_LISTENER));
      const tlsListener: Listener = new Listener({
        limits,
        handle: this.handlerFor(HTTPS_LISTENER),
        accept: (socket, peer) => terminator.accept(socket, peer, tlsListener),
      });
      this.tlsListener = tlsListener;
    }

    objects.onChange((kinds) => this.reload(kinds));
    this.showState();
    link?.shareAdminPort(plane);
  }

  static async start(options: GatewayOptions): Promise<Gateway> {
    const { routes, listen, tlsListen } = options;
    const source =
      typeof routes === 'string'
        ? new FileSource(routes, options.namespace)
        : new (await import('./sources/kubernetes-source.js')).KubernetesSource(routes);
    const gateway = new Gateway(options, source);
    const { plane, listener, tlsListener } = gateway;
    attachPlugins(gateway, options.namespace);
    if (options.redis !== undefined) await gateway.useRedis(options.redis);
    const start = () => source.start(gateway.objects);
    // A mistake in the files is told before any port opens. An API server may take any time.
    if (typeof routes === 'string') await start();
    const listeners: Record<string, [Listener, Address]> = { listen: [listener, listen] };
    if (tlsListener && tlsListen) listeners['tls-listen'] = [tlsListener, tlsListen];
    await plane.start(listeners, typeof routes === 'string' ? undefined : { name: 'the API server', start });
    return gateway;
  }

  /** Each route asks for its plugin stages at its next request. */
  usePlugins(pluginsFor: PluginsFor): void {
    this.runtime.pluginsFor = pluginsFor;
    for (const route of this.routes.all) route.handler = undefined;
  }

  /** Tells the console and `lanemesh doctor` where this gateway's metrics are, until the store is closed. */
  async announce(): Promise<void> {
    const { store, listen } = this.options;
    const admin = this.plane.admin.address;
    const host = advertisedHost(isWildcard(admin.host) ? admin.host : listen.host);
    const reached = formatAddress({ host: isWildcard(admin.host) ? host : admin.host, port: admin.port });
    const plain = formatAddress({ host: advertisedHost(listen.host), port: this.listener.address.port });
    await store.register(gatewayInstance(host, admin.port, reached, plain)).catch((error: unknown) => {
      log.warn('cannot register, so the console will lack the metrics of this gateway', { error });
    });
  }

  async stop(): Promise<void> {
    const { drainDelayMs, drainTimeoutMs } = this.options;
    const listeners = [this.listener, this.tlsListener ?? []].flat();
    this.plane.stopping = true;
    for (const listener of listeners) listener.draining = true;
    await sleep(Math.min(drainDelayMs, drainTimeoutMs));
    await Promise.all(listeners.map((listener) => listener.close(Math.max(drainTimeoutMs - drainDelayMs, 0))));
    this.mistakes.stop();
    await this.source.stop();
    await this.plane.close();
    await this.redis?.close();
  }

  /** Instances, lanes and Secrets are looked up by the routes as they go, so only a change of Ingresses makes routes anew. */
  private reload(kinds: ReadonlySet<Kind>): void {
    if (kinds.has('Ingress')) {
      const translated = this.ingresses.translate();
      this.routes.update(translated);
      this.runtime.certificates?.update(translated.certificates);
      this.upstreams.keepOnly(new Set(translated.routes.flatMap(backendsOf).map(({ service }) => service)));
      log.debug('routes loaded', { routes: translated.routes.length });
    }
    const checked: Kind[] = ['Ingress', 'Service', 'Secret'];
    // The API server has checked its own EndpointSlices, and they change far more often than the rest.
    if (!this.source.knowsPods) checked.push('EndpointSlice');
    if (checked.some((kind) => kinds.has(kind))) this.mistakes.update(this.ingresses.mistakes());
  }

  private handlerFor(listener: string): (exchange: Exchange) => void {
    const { plane } = this;
    const onward = requestPath(this.routes, listener, this.runtime);
    return (exchange) => {
      const flow = new Flow(exchange, 'gateway');
      plane.observe(flow);
      onward(flow);
    };
  }

  private async useRedis(url: string): Promise<void> {
    const { counters } = this.runtime;
    const redis = new (await import('./limits/redis-counters.js')).RedisCounters(url, counters.replica);
    this.redis = redis;
    counters.shared = redis;
    this.plane.metrics.gauge(
      'lanemesh_gateway_redis_connected',
      'Whether limits are being counted in Redis.',
      [],
      () => [[[], Number(redis.connected)]],
    );
  }

  private showState(): void {
    const { metrics, admin } = this.plane;
    metrics.gauge('lanemesh_gateway_routes', 'Routes in force.', [], () => [[[], this.routes.all.length]]);
    metrics.gauge('lanemesh_gateway_mistakes', 'Mistakes in Ingresses and what they name.', [], () => [
      [[], this.mistakes.all.length],
    ]);
    admin.route('GET /routes', 'loopback', () =>
      json({
        routes: this.routes.all.map((route) => ({
          ...route.name,
          closed: route.closedBecause !== undefined,
          backends: backendsOf(route).map(({ name }) => name),
        })),
        mistakes: this.mistakes.all,
      }),
    );
  }
}
