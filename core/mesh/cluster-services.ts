import { serviceKey } from '../lanes/tag.js';
import type { ClusterEndpoint, ClusterService } from '../store/store.js';
import { addressKey } from './address-book.js';
import { Selections } from './selections.js';

/** One port of a Kubernetes Service. */
export interface ClusterPort {
  key: string;
  service: ClusterService;
  portName: string;
}

/** A pod at one of its ports, and the ports of Services that lead there. */
export interface ClusterPod {
  endpoint: ClusterEndpoint;
  ports: ClusterPort[];
}

const NONE: readonly never[] = [];

function append<Value>(index: Map<string, Value[]>, key: string, value: Value): void {
  const values = index.get(key);
  if (values) values.push(value);
  else index.set(key, [value]);
}

/** Finds Kubernetes Services by name and cluster IP, and their pods by address. */
export class ClusterServices {
  readonly selections: Selections;
  private readonly services = new Map<string, ClusterService>();
  private readonly byKey = new Map<string, ClusterPort>();
  private readonly byClusterIp = new Map<string, ClusterPort>();
  private readonly podsByAddress = new Map<string, ClusterPod>();
  private readonly podsByService = new Map<string, ClusterEndpoint[]>();
  private readonly gatewayAddresses = new Set<string>();
  /** Built when first asked for, which routing never does. */
  private byName: Map<string, ClusterPort[]> | undefined;

  constructor(services: readonly ClusterService[]) {
    this.selections = new Selections(services);
    // The widest Service that selects a pod comes first, and not one that has only its tag.
    for (const service of services.toSorted((a, b) => b.endpoints.length - a.endpoints.length)) {
      const key = serviceKey(service.namespace, service.name);
      this.services.set(key, service);
      for (const address of service.gatewayAddresses ?? NONE) this.gatewayAddresses.add(address);
      for (const endpoint of service.endpoints) {
        if (endpoint.service === undefined) continue;
        append(this.podsByService, serviceKey(service.namespace, endpoint.service), endpoint);
      }
      for (const { name, port } of service.ports) {
        this.addPort({ key: `${key}:${port}`, service, portName: name }, port);
      }
    }
  }

  service(key: string): ClusterService | undefined {
    return this.services.get(key);
  }

  named(key: string, port: number): ClusterPort | undefined {
    return this.byKey.get(`${key}:${port}`);
  }

  /** The ports of every Service that has this service key, or selects a pod that has it. */
  portsOf(key: string): readonly ClusterPort[] {
    this.byName ??= this.indexByName();
    return this.byName.get(key) ?? NONE;
  }

  /** The pods whose labels give this service key. One that several Services select is given for each. */
  podsOf(key: string): readonly ClusterEndpoint[] {
    return this.podsByService.get(key) ?? NONE;
  }

  podServiceKeys(): Iterable<string> {
    return this.podsByService.keys();
  }

  has(key: string): boolean {
    return this.byKey.has(key);
  }

  atClusterIp(address: string): ClusterPort | undefined {
    return this.byClusterIp.get(address);
  }

  podAt(address: string): ClusterPod | undefined {
    return this.podsByAddress.get(address);
  }

  leadsToGateway(address: string): boolean {
    return this.gatewayAddresses.has(address);
  }

  private addPort(entry: ClusterPort, port: number): void {
    const { service, portName } = entry;
    this.byKey.set(entry.key, entry);
    for (const host of service.clusterIPs) this.byClusterIp.set(addressKey({ host, port }), entry);
    for (const endpoint of service.endpoints) {
      const podPort = endpoint.ports[portName];
      if (podPort === undefined) continue;
      const pod = this.podsByAddress.get(addressKey({ host: endpoint.host, port: podPort })) ?? { endpoint, ports: [] };
      pod.ports.push(entry);
      for (const host of [endpoint.host, ...(endpoint.otherHosts ?? NONE)]) {
        this.podsByAddress.set(addressKey({ host, port: podPort }), pod);
      }
    }
  }

  private indexByName(): Map<string, ClusterPort[]> {
    const index = new Map<string, ClusterPort[]>();
    for (const port of this.byKey.values()) {
      const { namespace, name, endpoints } = port.service;
      const names = [name, ...endpoints.flatMap((pod) => pod.service ?? [])];
      for (const key of new Set(names.map((one) => serviceKey(namespace, one)))) append(index, key, port);
    }
    return index;
  }
}
