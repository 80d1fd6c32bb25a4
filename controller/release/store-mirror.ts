import { formatAddress } from '../../core/address.js';
import type { Lane, LaneGroup, Resource } from '../../core/lanes/resources.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { serviceKey } from '../../core/lanes/tag.js';
import type { Division } from '../../core/mesh/divisions.js';
import { MeshView } from '../../core/mesh/mesh-view.js';
import { serviceInstances } from '../../core/mesh/service-instances.js';
import type { ServiceInstance, ServiceInstances } from '../../core/mesh/service-instances.js';
import { documentNames, problemWith, UnreadableDocument } from '../../core/store/document-format.js';
import { GATEWAY_NAMESPACE } from '../../core/store/gateways.js';
import type {
  ClusterService,
  DocumentName,
  Documents,
  Instance,
  Store,
  StoreListener,
} from '../../core/store/store.js';

/** A copy of what the store holds, for code that looks at the mesh and routes nothing. */
export class StoreMirror implements StoreListener {
  /** False until a watch of the store has reported on all of it. */
  complete = false;
  /** The last readable version of each. */
  readonly documents: Documents = { resources: [], services: [], rollouts: [] };
  /** Why each document that the store has now cannot be read. */
  readonly problems = new Map<DocumentName, string>();

  private readonly everRead = new Set<DocumentName>();
  private readonly registrations = new Map<string, Instance[]>();
  private readonly mesh = new MeshView();
  /** The mesh view's answers since the last change, by service key. */
  private readonly answers = new Map<string, ServiceInstances>();
  private readonly observers = new Set<() => void>();

  /** Reads the store once. It rejects with a UserError when the store is away, or a document cannot be read. */
  static async read(store: Store): Promise<StoreMirror> {
    const mirror = new StoreMirror();
    for (const name of documentNames) {
      const items = await store.read(name);
      try {
        mirror.document(name, items);
      } catch (error) {
        throw new UnreadableDocument(problemWith(name, error));
      }
    }
    mirror.addAll(await store.instances());
    return mirror;
  }

  /** Every registration under the name of its service. It needs no document to be readable. */
  static async readInstances(store: Store): Promise<Instance[]> {
    const mirror = new StoreMirror();
    mirror.addAll(await store.instances());
    return mirror.registered;
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    const key = serviceKey(namespace, service);
    if (instances.length > 0) this.registrations.set(key, instances);
    else this.registrations.delete(key);
    this.mesh.setInstances(namespace, service, instances);
    this.changed();
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    if (name === 'services') this.mesh.setClusterServices(items as ClusterService[]);
    this.documents[name] = items;
    this.everRead.add(name);
    this.problems.delete(name);
    this.changed();
  }

  unreadable(name: DocumentName, problem: string): void {
    this.problems.set(name, problem);
    this.changed();
  }

  markComplete(): void {
    this.complete = true;
    this.changed();
  }

  /** Calls `observer` when instances or documents change, until `signal` aborts. */
  observe(observer: () => void, signal: AbortSignal): void {
    this.observers.add(observer);
    signal.addEventListener('abort', () => this.observers.delete(observer));
  }

  /** Tells `listener` everything, as a store's watch would. */
  replay(listener: StoreListener): void {
    for (const list of this.registrations.values()) listener.instances(list[0]!.namespace, list[0]!.service, list);
    for (const name of documentNames) {
      const problem = this.problems.get(name);
      if (problem === undefined) listener.document(name, this.documents[name]);
      else listener.unreadable?.(name, problem);
    }
  }

  /** A copy with these documents in place of its own. A document that cannot be read is still marked so. */
  with(documents: Documents): StoreMirror {
    const copy = new StoreMirror();
    this.replay(copy);
    for (const name of documentNames) copy.document(name, documents[name]);
    for (const [name, problem] of this.problems) copy.unreadable(name, problem);
    return copy;
  }

  /** Why the mirror may not be what the store holds. Undefined while every document can be read. */
  get problem(): string | undefined {
    return this.problems.size > 0 ? [...this.problems.values()].join('; ') : undefined;
  }

  /** Whether some document has no readable version here, so that its empty list means nothing. */
  get lacksDocument(): boolean {
    return [...this.problems.keys()].some((name) => !this.everRead.has(name));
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

  /** Every registration under the name of its service, gateways too. */
  get registered(): Instance[] {
    return [...[...this.mesh.registrations().values()].flat(), ...this.gateways];
  }

  get gateways(): Instance[] {
    return [...this.registrations.values()].filter(([first]) => first!.namespace === GATEWAY_NAMESPACE).flat();
  }

  /** For a tagged instance behind no Kubernetes Service, when its name is that of several programs. */
  divisionAround({ namespace, service, host, tag, sidecar }: Instance): Division | undefined {
    const { divisions } = this.mesh;
    if (tag === '' || !sidecar?.program || divisions.servicesOf(host).length > 0) return undefined;
    return divisions.of(namespace, service);
  }

  /** The services under a name: itself, unless several programs share it. */
  programsUnder(namespace: string, name: string): string[] {
    return this.mesh.programsUnder(namespace, name);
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

  instancesOf(namespace: string, service: string): readonly ServiceInstance[] {
    return this.ask(namespace, service).instances;
  }

  /** Those that routing sends requests with this tag to. The empty tag gives base. */
  serving(namespace: string, service: string, tag: string): ServiceInstance[] {
    return this.instancesOf(namespace, service).filter((instance) => instance.tag === tag && !instance.idle);
  }

  /** The instances of a group's services. One that the group lists under two names is given once. */
  instancesIn({ metadata, spec }: LaneGroup): ServiceInstance[] {
    const distinct = new Map<string, ServiceInstance>();
    for (const instance of spec.services.flatMap((service) => this.instancesOf(metadata.namespace, service))) {
      const key = `${formatAddress(instance)} ${instance.tag}`;
      if (!distinct.has(key) || !instance.idle) distinct.set(key, instance);
    }
    return [...distinct.values()];
  }

  /**
   * A group's services, by every name that metrics may give them, in lower case. Callers count a service under the name
   * that they called, such as a Kubernetes Service's, and its sidecars count it under their own.
   */
  namesIn({ metadata: { namespace }, spec }: LaneGroup): Map<string, string> {
    const names = new Map(spec.services.map((service) => [service.toLowerCase(), service]));
    for (const service of spec.services) {
      for (const name of this.ask(namespace, service).names) {
        if (!names.has(name)) names.set(name, service);
      }
    }
    return names;
  }

  private addAll(instances: readonly Instance[]): void {
    const byService = new Map<string, Instance[]>();
    for (const instance of instances) {
      const key = serviceKey(instance.namespace, instance.service);
      byService.set(key, [...(byService.get(key) ?? []), instance]);
    }
    for (const list of byService.values()) this.instances(list[0]!.namespace, list[0]!.service, list);
  }

  private ask(namespace: string, service: string): ServiceInstances {
    const key = serviceKey(namespace, service);
    const answer = this.answers.get(key) ?? serviceInstances(this.mesh, namespace, service);
    this.answers.set(key, answer);
    return answer;
  }

  private changed(): void {
    this.answers.clear();
    for (const observer of this.observers) observer();
  }
}
