import { isDeepStrictEqual } from 'node:util';
import { settleTag } from '../../lanes/tag-claims.js';
import { BASE, serviceKey } from '../../lanes/tag.js';
import type { Instance } from '../store.js';
import type { Member, Members } from './records.js';

/** One Nacos service. */
interface Source {
  name: string;
  application: boolean;
  members: Members;
  /** The members again, under every address that leads to them. */
  reachable: Members;
  /** For an application's addresses: when each was first listed, and the sidecar last seen there. */
  memory: Map<string, { since: number; sidecar?: Instance }>;
  /** What it adds to the mesh's services, by service key. */
  shares: Map<string, Instance[]>;
}

/** Nearly every key has one value, and a Set for each address would show in a sidecar's memory. */
class Index<Value> extends Map<string, readonly Value[]> {
  add(key: string, value: Value): void {
    const values = this.get(key) ?? [];
    if (!values.includes(value)) this.set(key, values.concat([value]));
  }

  remove(key: string, value: Value): void {
    const others = this.get(key)?.filter((each) => each !== value);
    if (others?.length) this.set(key, others);
    else this.delete(key);
  }
}

/**
 * Turns what sidecars and applications registered into the mesh's services. A pod is often in Nacos twice, and the two
 * registrations come and go in any order, so each is read in the light of the other at its address. No I/O.
 */
export class ServiceView {
  private readonly sources = new Map<string, Source>();
  private readonly byAddress = new Index<Source>();
  private readonly byService = new Index<Source>();
  private readonly reported = new Map<string, Instance[]>();
  private readonly dirty = new Set<Source>();
  /** Addresses of ready sidecars whose application has been seen to register itself. */
  private readonly selfRegistering = new Set<string>();
  private listed = new Index<string>();
  private first = true;
  /** Sources with an instance that is waiting for its sidecar. `changes` must be called again when there are any. */
  readonly waiting = new Set<Source>();

  constructor(private readonly defaultNamespace: string) {}

  /** Returns the members that it keeps: the ones from before when nothing changed, so that nobody need hold a copy. */
  set(name: string, application: boolean, members: Members): Members {
    const id = `${String(application)} ${name}`;
    const source: Source = this.sources.get(id) ?? {
      name,
      application,
      members: new Map(),
      reachable: new Map(),
      memory: new Map(),
      shares: new Map(),
    };
    if (isDeepStrictEqual(source.members, members)) return source.members;
    const behind = [...members.values()].sort((a, b) => a.rank - b.rank).filter(({ app }) => app);
    const byApp = behind.map((member) => [member.app!, member] as const);
    const reachable = byApp.length > 0 ? new Map([...byApp, ...members]) : members;
    for (const address of reachable.keys()) this.byAddress.add(address, source);
    for (const address of new Set([...source.reachable.keys(), ...reachable.keys()])) {
      for (const neighbour of this.byAddress.get(address) ?? []) this.dirty.add(neighbour);
      if (reachable.has(address)) continue;
      this.byAddress.remove(address, source);
      source.memory.delete(address);
      if (!application) this.selfRegistering.delete(address);
    }
    Object.assign(source, { members, reachable });
    if (members.size > 0) this.sources.set(id, source);
    else this.sources.delete(id);
    return members;
  }

  /** An application's service is no longer followed, which says nothing about its instances. */
  forget(name: string): void {
    for (const address of this.sources.get(`true ${name}`)?.members.keys() ?? []) this.selfRegistering.delete(address);
    this.set(name, true, new Map());
  }

  /** The services that lane groups list. */
  setListed(services: { namespace: string; service: string }[]): void {
    this.listed = new Index();
    for (const { namespace, service } of services) this.listed.add(service.toLowerCase(), namespace);
    for (const source of this.sources.values()) if (source.application) this.dirty.add(source);
  }

  /** The services that changed since the last call. A new instance with no tag waits `waitMs` for its sidecar. */
  changes(waitMs: number): { namespace: string; service: string; instances: Instance[] }[] {
    const sources = new Set([...this.dirty, ...this.waiting]);
    this.dirty.clear();
    this.waiting.clear();
    const touched = new Set<string>();
    for (const source of sources) {
      for (const key of source.shares.keys()) this.byService.remove(key, source);
      const before = source.shares;
      source.shares = new Map();
      for (const instance of source.application ? this.readApplication(source, waitMs) : this.readMesh(source)) {
        const key = serviceKey(instance.namespace, instance.service);
        if (!source.shares.get(key)?.push(instance)) source.shares.set(key, [instance]);
        this.byService.add(key, source);
      }
      for (const key of [...before.keys(), ...source.shares.keys()]) touched.add(key);
    }
    this.first = false;

    return [...touched].flatMap((key) => {
      const before = this.reported.get(key) ?? [];
      const instances = this.instancesOf(key);
      if (isDeepStrictEqual(before, instances)) return [];
      if (instances.length > 0) this.reported.set(key, instances);
      else this.reported.delete(key);
      const { namespace, service } = (instances[0] ?? before[0])!;
      return [{ namespace, service, instances }];
    });
  }

  /** An application and its sidecar may use one name, and then the sidecar's registration stands for both. */
  private instancesOf(key: string): Instance[] {
    const byAddress = new Map<string, Instance>();
    for (const source of this.byService.get(key) ?? []) {
      for (const instance of source.shares.get(key) ?? []) {
        const address = `${instance.host} ${instance.port}`;
        if (!instance.application || !byAddress.has(address)) byAddress.set(address, instance);
      }
    }
    return [...byAddress].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, instance]) => instance);
  }

  private readMesh(source: Source): Instance[] {
    return this.current(source).map(([inbound, { instance, app = inbound }]) => {
      const addresses = [inbound, app];
      if (!instance.healthy) for (const address of addresses) this.selfRegistering.delete(address);
      for (const address of addresses) {
        const own = this.memberAt(address, true);
        if (!own) continue;
        if (instance.healthy) this.selfRegistering.add(address);
        return { ...reconciled(instance, own), ...stateOf(instance, own.instance) };
      }
      // Nacos does not list a disabled instance, so an application that an operator took offline looks like this.
      return addresses.some((address) => this.selfRegistering.has(address))
        ? { ...instance, healthy: false }
        : instance;
    });
  }

  private readApplication(source: Source, waitMs: number): Instance[] {
    const homes = new Set(this.listed.get(source.name.toLowerCase()));
    const instances = this.current(source).flatMap(([address, member]) => {
      const { instance, declared } = member;
      const memory = source.memory.get(address) ?? { since: this.first ? -Infinity : Date.now() };
      source.memory.set(address, memory);
      const present = this.memberAt(address, false)?.instance;
      // If the sidecar left before its application, its last tag still applies, unless the application declares one.
      const sidecar = present ?? (declared ? undefined : memory.sidecar);
      memory.sidecar = sidecar;
      if (sidecar) {
        homes.add(sidecar.namespace);
        const { host, port, weight, healthy, service } = instance;
        const state = present ? stateOf(present, instance) : { host, port, weight, healthy };
        return [{ application: true as const, ...reconciled(sidecar, member), ...state, service }];
      }
      if (declared || Date.now() - memory.since >= waitMs) return [instance];
      this.waiting.add(source);
      return [];
    });
    if (homes.size === 0) homes.add(this.defaultNamespace);
    return [...homes].flatMap((namespace) => instances.map((instance) => ({ ...instance, namespace })));
  }

  /** The members, less those held from before an outage whose address has since passed to another service. */
  private current(source: Source): [string, Member][] {
    return [...source.members].filter(
      ([address, { held }]) => !held || this.memberAt(address, source.application)?.held,
    );
  }

  private memberAt(address: string, application: boolean): Member | undefined {
    let best: Member | undefined;
    for (const source of this.byAddress.get(address) ?? []) {
      const member = source.application === application ? source.reachable.get(address) : undefined;
      if (member && (!best || (best.held === member.held ? member.rank > best.rank : best.held))) best = member;
    }
    return best;
  }
}

/** A sidecar's registration, with the tag that it and its application's give together. */
function reconciled(registered: Instance, { instance: application, declared }: Member): Instance {
  if (!declared || application.tag === registered.tag) return registered;
  const { tag, conflict } = settleTag([
    { source: 'its sidecar', tag: registered.tag || BASE },
    { source: `its registration as ${application.service}`, tag: application.tag || BASE },
  ]);
  const sidecar = registered.sidecar && { ...registered.sidecar, ownTag: registered.tag };
  return { ...registered, tag, tagConflict: conflict, sidecar };
}

/** An operator may have changed either registration. */
function stateOf(sidecar: Instance, application: Instance): Pick<Instance, 'weight' | 'healthy'> {
  const weight = sidecar.weight === 1 || application.weight === 0 ? application.weight : sidecar.weight;
  return { weight, healthy: sidecar.healthy && application.healthy };
}
