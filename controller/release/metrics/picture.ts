import { formatAddress } from '../../../core/address.js';
import type { Lane, LaneGroup, Resource } from '../../../core/lanes/resources.js';
import type { RolloutState } from '../../../core/lanes/rollout-state.js';
import { serviceKey } from '../../../core/lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { DocumentName, Documents, Instance, Store, StoreListener } from '../../../core/store/store.js';

const takesRequests = ({ healthy, weight }: Instance) => healthy && weight > 0;

/** What the store holds, for those who look at the mesh and route nothing. */
export class Picture implements StoreListener {
  /** False until a watch of the store has delivered all of it. */
  complete = false;
  readonly documents: Documents = { resources: [], services: [], rollouts: [] };
  private readonly services = new Map<string, Instance[]>();

  /** Reads the store once. It rejects with a UserError when the store is away. */
  static async read(store: Store): Promise<Picture> {
    const picture = new Picture();
    for (const name of Object.keys(picture.documents) as DocumentName[]) picture.document(name, await store.read(name));
    for (const instance of await store.instances()) {
      const key = serviceKey(instance.namespace, instance.service);
      picture.services.set(key, [...(picture.services.get(key) ?? []), instance]);
    }
    return picture;
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    if (instances.length > 0) this.services.set(serviceKey(namespace, service), instances);
    else this.services.delete(serviceKey(namespace, service));
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    this.documents[name] = items;
  }

  markComplete(): void {
    this.complete = true;
  }

  /** Tells `listener` everything, as a store's watch would. */
  replay(listener: StoreListener): void {
    for (const list of this.services.values()) listener.instances(list[0]!.namespace, list[0]!.service, list);
    for (const name of Object.keys(this.documents) as DocumentName[]) listener.document(name, this.documents[name]);
  }

  get resources(): readonly Resource[] {
    return this.documents.resources;
  }

  get rollouts(): readonly RolloutState[] {
    return this.documents.rollouts;
  }

  get groups(): LaneGroup[] {
    return this.resources.filter((resource) => resource.kind === 'LaneGroup');
  }

  get lanes(): Lane[] {
    return this.resources.filter((resource) => resource.kind === 'Lane');
  }

  /** Every registration, gateways too. */
  get registered(): Instance[] {
    return [...this.services.values()].flat();
  }

  registeredAs(namespace: string, service: string): readonly Instance[] {
    return this.services.get(serviceKey(namespace, service)) ?? [];
  }

  get gateways(): Instance[] {
    return this.registered.filter(({ namespace }) => namespace === GATEWAY_NAMESPACE);
  }

  lanesOf({ metadata }: LaneGroup): Lane[] {
    return this.lanes.filter(
      (lane) => lane.metadata.namespace === metadata.namespace && lane.spec.group === metadata.name,
    );
  }

  groupOf({ metadata, spec }: Lane): LaneGroup | undefined {
    return this.groups.find(
      (group) => group.metadata.namespace === metadata.namespace && group.metadata.name === spec.group,
    );
  }

  /** The instances that are registered under a name, or else the Kubernetes endpoints whose Service or pod has it. */
  instancesOf(namespace: string, service: string): Instance[] {
    const key = serviceKey(namespace, service);
    const registered = this.services.get(key);
    if (registered) return registered;
    const named = (other = '') => other.toLowerCase() === service.toLowerCase();
    const endpoints = this.documents.services
      .filter((one) => one.namespace === namespace)
      .flatMap((one) => one.endpoints.filter((endpoint) => named(one.name) || named(endpoint.service)));
    const distinct = [...new Map(endpoints.map((endpoint) => [endpoint.host, endpoint])).values()];
    return distinct.map(({ host, ports, ready, tag, service: own }) => {
      const port = Object.values(ports)[0] ?? 0;
      const withSidecar = this.services.get(serviceKey(namespace, own ?? ''))?.find((one) => one.host === host);
      return withSidecar ?? { namespace, service, host, port, tag, weight: 1, healthy: ready };
    });
  }

  /** Those that can be sent a request in the lane with this tag. The empty tag gives base. */
  serving(namespace: string, service: string, tag: string): Instance[] {
    const all = this.instancesOf(namespace, service).filter((one) => one.tag === tag && takesRequests(one));
    return [...new Map(all.map((instance) => [formatAddress(instance), instance])).values()];
  }

  /**
   * A group's services, by every name that figures may give them in lower case. Callers count a service under the name
   * that they called, such as a Kubernetes Service's, and its sidecars count it under their own.
   */
  namesIn({ metadata: { namespace }, spec }: LaneGroup): Map<string, string> {
    const names = new Map(spec.services.map((service) => [service.toLowerCase(), service]));
    const alias = (name: string | undefined, service: string | undefined) => {
      if (name && service && !names.has(name.toLowerCase())) names.set(name.toLowerCase(), service);
    };
    for (const service of spec.services) {
      for (const instance of this.instancesOf(namespace, service)) alias(instance.sidecar?.service, service);
    }
    for (const { name, endpoints } of this.documents.services.filter((one) => one.namespace === namespace)) {
      alias(name, endpoints.map(({ service = '' }) => names.get(service.toLowerCase())).find(Boolean));
    }
    return names;
  }
}
