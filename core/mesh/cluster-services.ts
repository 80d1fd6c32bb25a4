import { serviceKey } from '../lanes/tag.js';
import type { ClusterService } from '../store/store.js';
import { addressKey } from './address-book.js';

/** One port of a Kubernetes Service. */
export interface ClusterPort {
  key: string;
  service: ClusterService;
  portName: string;
}

/** Finds a Kubernetes Service's port by the Service's name, its cluster IP or the address of one of its pods. */
export class ClusterServices {
  private readonly byKey = new Map<string, ClusterPort>();
  private readonly byAddress = new Map<string, ClusterPort>();
  /** Built when first asked for, which routing never does. */
  private byName: Map<string, ClusterPort[]> | undefined;

  constructor(services: readonly ClusterService[]) {
    // A pod's address stands for the widest Service that selects it, and not for one that has only its tag.
    for (const service of services.toSorted((a, b) => a.endpoints.length - b.endpoints.length)) {
      for (const { name, port } of service.ports) {
        const entry = { key: `${serviceKey(service.namespace, service.name)}:${port}`, service, portName: name };
        this.byKey.set(entry.key, entry);
        for (const host of service.clusterIPs) this.byAddress.set(addressKey({ host, port }), entry);
        for (const { host, ports } of service.endpoints) {
          const podPort = ports[name];
          if (podPort !== undefined) this.byAddress.set(addressKey({ host, port: podPort }), entry);
        }
      }
    }
  }

  named(key: string, port: number): ClusterPort | undefined {
    return this.byKey.get(`${key}:${port}`);
  }

  /** The ports of every Service that has this service key, or selects a pod that has it. */
  portsOf(key: string): readonly ClusterPort[] {
    this.byName ??= this.indexByName();
    return this.byName.get(key) ?? [];
  }

  has(key: string): boolean {
    return this.byKey.has(key);
  }

  at(address: string): ClusterPort | undefined {
    return this.byAddress.get(address);
  }

  private indexByName(): Map<string, ClusterPort[]> {
    const index = new Map<string, ClusterPort[]>();
    for (const port of this.byKey.values()) {
      const { namespace, name, endpoints } = port.service;
      const names = [name, ...endpoints.flatMap((pod) => pod.service ?? [])];
      for (const key of new Set(names.map((one) => serviceKey(namespace, one)))) {
        index.set(key, [...(index.get(key) ?? []), port]);
      }
    }
    return index;
  }
}
