import { BoundedMap } from '../bounded-map.js';
import { serviceKey } from '../lanes/tag.js';
import type { ClusterEndpoint, Instance, Program } from '../store/store.js';
import { AddressBook, isCaptured, registeredBySidecar } from './address-book.js';
import { programNamer } from './programs.js';
import type { Member, ProgramNamer } from './programs.js';

const MAX_EMPTY_SERVICES = 10_000;
const NONE: readonly never[] = [];

/** What is registered under one name. */
interface Listing {
  namespace: string;
  name: string;
  /** As the store has them. */
  registered: readonly Instance[];
  /** The same instances by service key. Absent when they all run one program, which is then the service. */
  programs?: Map<string, Instance[]>;
  /** Its captured instances by host, once that has been asked for. */
  captured?: Map<string, Instance>;
}

/** The store's registrations, as services. A name that several programs share becomes a service for each. */
export class Registry {
  readonly addresses = new AddressBook();
  private readonly listings = new Map<string, Listing>();
  /** For the key of a program's service, the listings that have a part of it. */
  private readonly sharers = new Map<string, Set<Listing>>();
  /** Services that had instances and now have none: a call to one gets a 503, and does not leave the mesh. */
  private readonly emptied = new BoundedMap<string, true>(MAX_EMPTY_SERVICES);

  /** `podsOf` gives the pods that Kubernetes has under a service key, which may have no sidecar. */
  constructor(private readonly podsOf: (key: string) => readonly ClusterEndpoint[]) {}

  /** Replaces all that is registered under one name. */
  set(namespace: string, name: string, registered: readonly Instance[]): void {
    const key = serviceKey(namespace, name);
    const before = this.listings.get(key);
    const after = this.divide({ namespace, name, registered });
    this.addresses.replace(before ? instancesIn(before) : NONE, instancesIn(after));

    for (const programKey of before?.programs?.keys() ?? NONE) {
      const sharers = this.sharers.get(programKey)!;
      sharers.delete(before!);
      if (sharers.size === 0) this.sharers.delete(programKey);
    }
    for (const programKey of after.programs?.keys() ?? NONE) {
      this.sharers.set(programKey, (this.sharers.get(programKey) ?? new Set<Listing>()).add(after));
    }
    if (registered.length > 0) {
      this.listings.set(key, after);
      this.emptied.delete(key);
    } else if (this.listings.delete(key)) {
      this.emptied.set(key, true);
    }
  }

  /** Call when `podsOf` has new answers, since pods without a sidecar also show that a name is shared. */
  divideAgain(): void {
    for (const listing of [...this.listings.values()]) {
      if (listing.programs ?? this.divide(listing).programs) {
        this.set(listing.namespace, listing.name, listing.registered);
      }
    }
  }

  /** Whether the service has instances, or has had. */
  knows(key: string): boolean {
    return this.listings.has(key) || this.sharers.has(key) || this.emptied.has(key);
  }

  /** A service's name in the letter case in which it was registered. */
  spelling(key: string): string | undefined {
    return this.listings.get(key)?.name;
  }

  instancesOf(key: string): readonly Instance[] {
    const listing = this.listings.get(key);
    const whole = listing && !listing.programs ? listing.registered : NONE;
    const sharers = this.sharers.get(key);
    return sharers ? [...whole, ...[...sharers].flatMap(({ programs }) => programs!.get(key)!)] : whole;
  }

  /** Every instance that was registered under a name, whichever program it runs. */
  instancesUnder(key: string): readonly Instance[] {
    const listing = this.listings.get(key);
    return listing ? instancesIn(listing) : NONE;
  }

  /** The captured instance that a sidecar has registered under a name, at any port of `host`. */
  capturedAt(key: string, host: string): Instance | undefined {
    const listing = this.listings.get(key);
    if (!listing) return undefined;
    if (!listing.captured) {
      const captured = instancesIn(listing).filter((instance) => registeredBySidecar(instance) && isCaptured(instance));
      listing.captured = new Map(captured.map((instance) => [instance.host, instance]));
    }
    return listing.captured.get(host);
  }

  /** By service key. */
  all(): Map<string, readonly Instance[]> {
    const keys = [...this.listings].flatMap(([key, { programs }]) => (programs ? [...programs.keys()] : key));
    return new Map(keys.map((key) => [key, this.instancesOf(key)]));
  }

  /** Names the programs under a name. `others` are members that neither the store nor `podsOf` may have. */
  namer(namespace: string, name: string, others: readonly Member[] = NONE): ProgramNamer {
    const key = serviceKey(namespace, name);
    const registered = this.listings.get(key)?.registered ?? NONE;
    return programNamer(name, [...registered.map(memberOf), ...this.podsOf(key), ...others]);
  }

  /** An instance's tag and program. A sidecar of the first release registers no program, so its pod's is taken. */
  memberFor(instance: Instance): Member {
    const member = memberOf(instance);
    if (member.program || !instance.sidecar || instance.application) return member;
    const pods = this.podsOf(serviceKey(instance.namespace, instance.sharedName ?? instance.service));
    return { tag: instance.tag, program: programsByHost(pods).get(instance.host) };
  }

  private divide({ namespace, name, registered }: Listing): Listing {
    const members = [...registered.map(memberOf), ...this.podsOf(serviceKey(namespace, name))];
    const nameOf = programNamer(name, members);
    if (members.every((member) => nameOf(member) === name)) return { namespace, name, registered };

    const programs = new Map<string, Instance[]>();
    for (const instance of registered) {
      const service = nameOf(this.memberFor(instance));
      const key = serviceKey(namespace, service);
      const instances = programs.get(key) ?? [];
      instances.push(service === name ? instance : { ...instance, service, sharedName: instance.service });
      programs.set(key, instances);
    }
    return { namespace, name, registered, programs };
  }
}

const programIndexes = new WeakMap<readonly ClusterEndpoint[], Map<string, Program | undefined>>();

function programsByHost(pods: readonly ClusterEndpoint[]): Map<string, Program | undefined> {
  const index = programIndexes.get(pods) ?? new Map(pods.map(({ host, program }) => [host, program]));
  programIndexes.set(pods, index);
  return index;
}

function instancesIn({ registered, programs }: Listing): readonly Instance[] {
  return programs ? [...programs.values()].flat() : registered;
}

/** The name that an application registers for itself is one program's. */
function memberOf({ tag, sidecar, application }: Instance): Member {
  return { tag, program: application ? undefined : sidecar?.program };
}
