import type { ClusterService } from '../store/store.js';

const NONE: readonly never[] = [];

/** Whether each list has a Service that the other lacks. */
export function areApart(some: readonly ClusterService[], others: readonly ClusterService[]): boolean {
  return some.some((service) => !others.includes(service)) && others.some((service) => !some.includes(service));
}

/**
 * Which Services select each pod. Programs may share a name and differ by any label, such as `role`. Their Services show
 * it: each of two pods is behind a Service that leaves the other out.
 */
export class Selections {
  private readonly byHost = new Map<string, ClusterService[]>();

  constructor(services: readonly ClusterService[]) {
    // A Service for one tag alone says nothing of which base its pods belong with.
    for (const service of services.filter(({ endpoints }) => endpoints.some(({ tag }) => tag === ''))) {
      for (const { host } of service.endpoints) this.byHost.set(host, [...this.of(host), service]);
    }
  }

  of(host: string): readonly ClusterService[] {
    return this.byHost.get(host) ?? NONE;
  }

  /** The names of two Services that keep some of these pods apart, if there are such. */
  divide(hosts: readonly string[]): [string, string] | undefined {
    const namesOf = (services: readonly ClusterService[]) => services.map(({ name }) => name).join();
    const distinct = [...new Map(hosts.map((host) => [namesOf(this.of(host)), this.of(host)])).values()];
    for (const some of distinct) {
      const others = distinct.find((each) => areApart(some, each));
      if (!others) continue;
      return [some.find((one) => !others.includes(one))!.name, others.find((one) => !some.includes(one))!.name];
    }
    return undefined;
  }
}
