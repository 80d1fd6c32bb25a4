import { formatAddress } from '../../../core/address.js';
import type { ConnectionCap } from '../../proxy/http1/connection-cap.js';
import type { PoolOptions, UpstreamProtocol } from '../../proxy/connection-pool.js';
import type { Catalog } from '../../routing/catalog.js';
import type { EndpointSpec } from '../../routing/endpoint.js';
import { ServiceUpstream } from '../../routing/service-upstream.js';
import type { ServiceUpstreamSpec } from '../../routing/service-upstream.js';
import { transportFor, upstreamTls } from '../ingress/annotations/backend-protocol.js';
import type { Settings } from '../ingress/annotations/families.js';
import type { ServiceName } from '../ingress/annotations/values.js';
import type { Objects, SecretData } from '../sources/objects.js';
import type { ServicePort, Services } from './services.js';

/** All that decides which connections an upstream makes. It is plain data, so that equal settings can share them. */
export interface UpstreamSettings {
  service: ServiceName;
  transport: Settings['backendProtocol'];
  connections: Settings['connectionPolicy'];
  connectMs: number | undefined;
  warmupMs: number | undefined;
}

export interface DiscoverySources {
  catalog: Catalog;
  objects: Objects;
  services: Services;
}

/** The instances behind one port of a service. It looks again when it is asked after a change, and never before. */
export class DiscoveredUpstream {
  protocol: UpstreamProtocol | undefined = undefined;
  /** Pod labels, by the address of the instance. */
  labels = new Map<string, Record<string, string>>();

  private current: ServiceUpstream | undefined = undefined;
  private version = -1;
  /** What the open connections were made with. */
  private made: { tls: boolean; secret: SecretData | undefined } | undefined = undefined;
  private since: Map<string, number> | undefined = undefined;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly around: DiscoverySources,
    private readonly cap: ConnectionCap | undefined,
  ) {}

  get target(): ServiceUpstream {
    const version = this.around.catalog.version + this.around.objects.version;
    if (version === this.version) return this.current!;
    this.current = this.build();
    this.version = version;
    return this.current;
  }

  private build(): ServiceUpstream {
    const { service, transport = {}, connections, connectMs } = this.settings;
    const { objects, services } = this.around;
    const resolved = services.resolve(service);
    const { protocol, tls } = transportFor(transport, resolved.portName, resolved.appProtocol);
    const secretName = this.settings.transport?.secret;
    const secret = secretName && objects.secretFor(secretName);
    const names = { service: `${service.name}.${service.namespace}.svc`, external: resolved.external?.host };
    const origin: PoolOptions = {
      connectTimeoutMs: connectMs,
      maxRequestsPerConnection: connections?.requests,
      cap: this.cap,
      tls: tls ? upstreamTls(transport, secret, names) : undefined,
    };
    const spec = this.describe(resolved);
    const endpoints = tls && !origin.tls ? [] : this.warmed(spec.endpoints);
    const previous = this.made?.tls === tls && this.made.secret === secret ? this.current : undefined;
    this.protocol = protocol;
    this.made = { tls, secret };
    return new ServiceUpstream({ ...spec, endpoints, pool: origin }, previous);
  }

  private describe({ portName, endpoints, external, noPort }: ServicePort): ServiceUpstreamSpec {
    const { namespace, name } = this.settings.service;
    const { catalog } = this.around;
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
    const { warmupMs } = this.settings;
    if (warmupMs === undefined) return endpoints;
    const before = this.since;
    const since = new Map(
      endpoints.map(formatAddress).map((key) => [key, before ? (before.get(key) ?? Date.now()) : 0]),
    );
    this.since = since;
    return endpoints.map((spec) => ({
      ...spec,
      warmup: { since: since.get(formatAddress(spec))!, seconds: warmupMs / 1000 },
    }));
  }
}
