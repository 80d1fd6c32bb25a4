import type { ClusterService } from '../store/store.js';

const NONE: readonly never[] = [];

/** Which Kubernetes Services select each pod. */
export class Selections {
  private readonly byHost = new Map<string, ClusterService[]>();

  constructor(services: readonly ClusterService[]) {
    // A Service for one tag alone says nothing of which base its pods belong with.
    for (const service of services.filter(({ endpoints }) => endpoints.some(({ tag }) => tag === ''))) {
      for (const { host } of service.endpoints) this.byHost.set(host, [...this.of(host), service]);
    }
  }

  /** Those that select the pod at `host`, and have base pods. */
  of(host: string): readonly ClusterService[] {
    return this.byHost.get(host) ?? NONE;
  }
}
