// Programs may share a name and differ by any label, such as `role`. Then only their Kubernetes Services tell them apart.
import { serviceKey } from '../lanes/tag.js';
import type { ClusterService } from '../store/store.js';
import { appPortOf } from './address-book.js';
import type { ClusterServices } from './cluster-services.js';
import type { Registry } from './registry.js';

type Services = readonly ClusterService[];

/** What shows that a service's base pods are several programs. */
export interface Division {
  /** A Service that selects some of them and leaves others out. */
  service: string;
  /** Whether some are behind no Service. */
  hasUnselected: boolean;
}

/** Whether pods that these Services select are different programs, given that their name is divided. */
export function areApart(some: Services, others: Services): boolean {
  if (some.length === 0 || others.length === 0) return some.length !== others.length;
  return some.some((service) => !others.includes(service)) && others.some((service) => !some.includes(service));
}

/** A pod's name without what its Deployment or DaemonSet added. */
const workloadOf = (pod: string) => pod.replace(/(?:-[a-z\d]{8,10})?-[a-z\d]{5}$/, '');

/** Finds the names that Services divide. It keeps its answers, so make a new one when the mesh changes. */
export class Divisions {
  private readonly known = new Map<string, Division | undefined>();

  constructor(
    private readonly registry: Registry,
    private readonly cluster: ClusterServices,
  ) {}

  servicesOf(host: string): Services {
    return this.cluster.selections.of(host);
  }

  /** Undefined for a service that is one program, as far as Services show. */
  of(namespace: string, service: string): Division | undefined {
    const key = serviceKey(namespace, service);
    if (!this.registry.knows(key) && this.cluster.podsOf(key).length === 0) return undefined;
    if (!this.known.has(key)) this.known.set(key, this.find(namespace, service));
    return this.known.get(key);
  }

  private find(namespace: string, service: string): Division | undefined {
    const key = serviceKey(namespace, service);
    const nameOf = this.registry.namer(namespace, service);
    const registered = this.registry.instancesOf(key).map((instance) => {
      const { host, tag, healthy, sidecar } = instance;
      return { ...sidecar, host, tag, healthy, ports: [appPortOf(instance)] };
    });
    const pods = this.cluster
      .podsOf(key)
      .filter((pod) => nameOf(pod) === service)
      .map((pod) => ({ ...pod, healthy: true, ports: Object.values(pod.ports) }));
    const base = [...registered, ...pods].filter(({ tag, program, stateful }) => tag === '' && program && !stateful);
    const selected = base.filter(({ host }) => this.servicesOf(host).length > 0);

    const namesOf = (services: Services) => services.map(({ name }) => name).join();
    const lists = selected.map(({ host }) => this.servicesOf(host));
    const distinct = [...new Map(lists.map((services) => [namesOf(services), services])).values()];
    // A pod that the controller has yet to publish is no other program, and one with other ports takes nobody's calls.
    const workloads = new Set(selected.flatMap(({ pod }) => (pod === undefined ? [] : workloadOf(pod))));
    const ports = new Set(selected.flatMap((one) => one.ports));
    const hasUnselected = base.some(({ host, healthy, pod, ports: [port] }) => {
      const isNew = pod === undefined || workloads.has(workloadOf(pod));
      return healthy && !isNew && ports.has(port!) && this.servicesOf(host).length === 0;
    });
    if (hasUnselected) return { service: distinct[0]![0]!.name, hasUnselected };

    for (const some of distinct) {
      const others = distinct.find((each) => areApart(some, each));
      if (others) return { service: some.find((one) => !others.includes(one))!.name, hasUnselected };
    }
    return undefined;
  }
}
