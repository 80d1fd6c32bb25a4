import { formatAddress } from '../../../core/address.js';
import type { ConnectionCap } from '../../proxy/http1/connection-cap.js';
import type { PoolOptions, UpstreamProtocol } from '../../proxy/connection-pool.js';
import type { Catalog } from '../../routing/catalog.js';
import type { EndpointSpec } from '../../routing/endpoint.js';
import { ServiceUpstream } from '../../routing/service-upstream.js';
import type { ServiceUpstreamSpec } from '../../routing/service-upstream.js';
import type { LiveUpstream } from '../routes/backend.js';
import type { Objects, SecretData, ServiceName } from '../sources/objects.js';
import type { ServicePort, Services } from './services.js';
import { transportFor, upstreamTls } from './transport.js';
import type { TransportOptions } from './transport.js';

/** All that decides which connections an upstream makes. It is plain data, so that equal options can share them. */
export interface UpstreamOptions {
  service: ServiceName;
  transport?: TransportOptions;
  /** The most connections to the service and to each endpoint, and the most requests on one connection. */
  connections?: { total?: number; perEndpoint?: number; requests?: number };
  connectMs?: number;
  warmupMs?: number;
}

export interface DiscoverySources {
  catalog: Catalog;
  objects: Objects;
  services: Services;
}

/** The instances behind one port of a service. A change costs nothing until a request asks for `current`. */
export class DiscoveredUpstream implements LiveUpstream {
  protocol: UpstreamProtocol | undefined = undefined;
  /** Pod labels, by the address of the instance. */
  labels = new Map<string, Record<string, string>>();

  private built: ServiceUpstream | undefined = undefined;
  private version = -1;
  /** What the open connections were made with. */
  private made: { tls: boolean; secret: SecretData | undefined } | undefined = undefined;
  private since: Map<string, number> | undefined = undefined;

  constructor(
    private readonly options: UpstreamOptions,
    private readonly sources: DiscoverySources,
    private readonly cap: ConnectionCap | undefined,
  ) {}

  get current(): ServiceUpstream {
    const version = this.sources.catalog.version + this.sources.objects.version;
    if (version === this.version) return this.built!;
    this.built = this.build();
    this.version = version;
    return this.built;
  }

  private build(): ServiceUpstream {
    const { service, connections, connectMs } = this.options;
    const transport = this.options.transport ?? {};
    const { objects, services } = this.sources;
    const resolved = services.resolve(service);
    const { protocol, tls } = transportFor(transport, resolved.portName, resolved.appProtocol);
    const secretName = transport.secret;
    const secret = secretName && objects.secretFor(secretName);
    const names = { service: `${service.name}.${service.namespace}.svc`, external: resolved.external?.host };
    const pool: PoolOptions = {
      connectTimeoutMs: connectMs,
      maxRequestsPerConnection: connections?.requests,
      cap: this.cap,
      tls: tls ? upstreamTls(transport, secret, names) : undefined,
    };
    const spec = this.describe(resolved);
    const endpoints = tls && !pool.tls ? [] : this.warmed(spec.endpoints);
    const previous = this.made?.tls === tls && this.made.secret === secret ? this.built : undefined;
    this.protocol = protocol;
    this.made = { tls, secret };
    return new ServiceUpstream({ ...spec, endpoints, pool }, previous);
  }

  private describe({ portName, endpoints, external, noPort }: ServicePort): ServiceUpstreamSpec {
    const { namespace, name } = this.options.service;
    const { catalog } = this.sources;
    this.labels = new Map();
    if (external ?? noPort) {
      const lanes = catalog.lanes.forService(namespace, [name]);
      return { namespace, service: name, lanes, endpoints: external ? [{ ...external, tag: '', weight: 1 }] : [] };
    }
    if (!endpoints) return catalog.describeService(namespace, name);
    for (const { host, ports, labels } of endpoints) {
      const address = { host, port: ports[portName] ?? 0 };
      this.labels.set(formatAddress(catalog.sidecarAt(address) ?? address), labels);
    }
    return catalog.describeClusterPort({
      service: { namespace, name, clusterIPs: [], ports: [], endpoints },
      portName,
    });
  }

  /** The instances that are there at the first look are taken to be warm. */
  private warmed(endpoints: readonly EndpointSpec[]): readonly EndpointSpec[] {
    const { warmupMs } = this.options;
    if (warmupMs === undefined) return endpoints;
    const before = this.since;
    const firstSeen = (address: string) => (before ? (before.get(address) ?? Date.now()) : 0);
    const since = new Map(endpoints.map(formatAddress).map((address) => [address, firstSeen(address)]));
    this.since = since;
    return endpoints.map((spec) => ({
      ...spec,
      warmup: { since: since.get(formatAddress(spec))!, seconds: warmupMs / 1000 },
    }));
  }
}
