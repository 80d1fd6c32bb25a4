import { canonicalHost, formatAddress, parseAddress } from '../address.js';
import type { Address } from '../address.js';
import { BoundedMap } from '../bounded-map.js';
import type { Instance } from '../store/store.js';

/** Spring's load balancer goes on sending to an instance for 35 seconds after it has left, by default. */
const DEPARTED_MS = 120_000;
const MAX_DEPARTED = 10_000;

export function addressKey({ host, port }: Address): string {
  const canonical = canonicalHost(host);
  return formatAddress({ host: canonical === 'localhost' ? '127.0.0.1' : canonical, port });
}

/** Every address at which a caller may know an instance: its sidecar's and its application's, in both IP families. */
export function addressesOf(instance: Instance): string[] {
  const { app: appText, otherPorts = [], otherHosts = [] } = instance.sidecar ?? {};
  const app = appText === undefined ? undefined : parseAddress(appText);
  const own = [instance, ...(app ? [app] : []), ...otherPorts.map((port) => ({ host: instance.host, port }))];
  const inOtherFamily = otherHosts.flatMap((host) => own.map(({ port }) => ({ host, port })));
  return [...new Set([...own, ...inOtherFamily].map(addressKey))];
}

/** The port at which the application itself listens. */
export function appPortOf(instance: Instance): number {
  return parseAddress(instance.sidecar?.app ?? '')?.port ?? instance.port;
}

/** Whether its sidecar takes the connections that are made to the application's own address. */
export function isCaptured(instance: Instance): boolean {
  return instance.sidecar?.app === formatAddress(instance);
}

/** Whether a sidecar made this registration, and not the application behind it. */
export function registeredBySidecar({ sidecar, service, sharedName = service, application }: Instance): boolean {
  return !application && sidecar !== undefined && (sidecar.service ?? sharedName) === sharedName;
}

/** Which instance is at an address, or lately was. */
export class AddressBook {
  /** Nearly every address has one registration, and ten thousand arrays would show in a sidecar's memory. */
  private readonly present = new Map<string, Instance | Instance[]>();
  private readonly departed = new BoundedMap<string, { instance: Instance; at: number }>(MAX_DEPARTED);

  /** Replaces one service's instances. */
  replace(before: readonly Instance[], after: readonly Instance[]): void {
    for (const instance of after) {
      for (const key of addressesOf(instance)) this.put(key, [...this.all(key), instance]);
    }
    for (const instance of before) {
      for (const key of addressesOf(instance)) {
        const others = [...this.all(key)];
        const index = others.indexOf(instance);
        if (index >= 0) others.splice(index, 1);
        this.put(key, others);
        if (others.length === 0) this.departed.set(key, { instance, at: performance.now() });
      }
    }
    // The oldest come first, so this drops all that have expired.
    for (const key of this.departed.keys()) {
      if (this.lately(key)) break;
      this.departed.delete(key);
    }
  }

  /** A sidecar's registration comes before the application's own. */
  at(key: string): Instance | undefined {
    const found = this.present.get(key);
    return Array.isArray(found) ? (found.findLast(registeredBySidecar) ?? found[0]) : found;
  }

  lately(key: string): Instance | undefined {
    const entry = this.departed.get(key);
    return entry && performance.now() - entry.at < DEPARTED_MS ? entry.instance : undefined;
  }

  all(key: string): readonly Instance[] {
    const found = this.present.get(key) ?? [];
    return Array.isArray(found) ? found : [found];
  }

  private put(key: string, instances: Instance[]): void {
    if (instances.length === 0) {
      this.present.delete(key);
      return;
    }
    this.present.set(key, instances.length === 1 ? instances[0]! : instances);
    this.departed.delete(key);
  }
}
