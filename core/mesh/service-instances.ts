// What a lane group means by a name. A request is routed by one name and one port, but callers may reach one service by
// several, so this puts together what the mesh view gives routing for each of them.
import { formatAddress } from '../address.js';
import type { Instance } from '../store/store.js';
import type { MeshView } from './mesh-view.js';
import { registeredService } from './refs.js';
import { servingInstances } from './service-description.js';

/** Why routing sends an instance no requests. `unselected` means that the Kubernetes Service does not lead to it. */
export type IdleReason = 'unhealthy' | 'zero-weight' | 'unselected';

export interface ServiceInstance extends Instance {
  /** Absent when the instance serves. */
  idle?: IdleReason;
}

export interface ServiceInstances {
  /** Every name that callers or the service's own sidecars know it by, in lower case. */
  names: ReadonlySet<string>;
  instances: readonly ServiceInstance[];
}

function withIdleReasons(instances: readonly Instance[]): ServiceInstance[] {
  const serving = new Set(servingInstances(instances));
  return instances.map((instance) => {
    if (serving.has(instance)) return instance;
    return { ...instance, idle: instance.healthy ? 'zero-weight' : 'unhealthy' };
  });
}

/** Of two accounts of one instance, its sidecar's counts first, and then one in which it serves. */
function rank({ sidecar, idle }: ServiceInstance): number {
  return (sidecar ? 2 : 0) + (idle ? 0 : 1);
}

/** Collects instances from several lists, and keeps one account of each. */
class DistinctInstances {
  private readonly byAddress = new Map<string, ServiceInstance>();
  private readonly addressKeyByPod = new Map<string, string>();

  /** With `samePods`, the list may show an earlier list's pods on another port. */
  add(instances: readonly ServiceInstance[], { samePods }: { samePods: boolean }): void {
    const podKey = ({ host, tag }: Instance) => `${host} ${tag}`;
    const keyed = instances.map((instance) => {
      const own = `${formatAddress(instance)} ${instance.tag}`;
      const earlier = samePods && !this.byAddress.has(own) ? this.addressKeyByPod.get(podKey(instance)) : undefined;
      return { key: earlier ?? own, instance };
    });
    for (const { key, instance } of keyed) {
      const known = this.byAddress.get(key);
      const replaces = !known || (instance.idle !== 'unselected' && rank(instance) > rank(known));
      if (replaces) this.byAddress.set(key, instance);
      this.addressKeyByPod.set(podKey(instance), key);
    }
  }

  list(): ServiceInstance[] {
    return [...this.byAddress.values()];
  }
}

/** The name under which an instance's own sidecar counts its requests. */
function nameInMetrics({ service, sharedName, sidecar }: Instance): string {
  return sharedName === undefined ? (sidecar?.service ?? service) : service;
}

/** The instances of the service that a lane group lists as `name`, and whether routing uses each. */
export function serviceInstances(mesh: MeshView, namespace: string, name: string): ServiceInstances {
  const programs = mesh.programsUnder(namespace, name).filter((program) => program !== name);
  const parts = [name, ...programs].map((each) => programInstances(mesh, namespace, each));
  const distinct = new DistinctInstances();
  for (const { instances } of parts) distinct.add(instances, { samePods: false });
  return { names: new Set(parts.flatMap(({ names }) => [...names])), instances: distinct.list() };
}

function programInstances(mesh: MeshView, namespace: string, name: string): ServiceInstances {
  const own = registeredService(namespace, name);
  const isOwnName = (other: string) => other.toLowerCase() === name.toLowerCase();
  const ports = mesh.clusterPortsOf(namespace, name);
  const namedPorts = ports.filter(({ service }) => isOwnName(service.name));
  const otherPorts = ports.filter(({ service }) => !isOwnName(service.name));
  const aliases = mesh.aliasesOf(own);
  const distinct = new DistinctInstances();

  // A call by name goes through the Kubernetes Service of that name, if there is one. Applications that register
  // themselves are called by address, past any Service.
  const serviceDecides = namedPorts.length > 0;
  const registeredIsCalled = !serviceDecides || mesh.registeredAs(namespace, name).some((one) => one.application);
  const registered = mesh.describe(own).instances;
  // Another Service may select the pods of several services.
  const podsElsewhere = otherPorts.map((port) => mesh.describe(port).instances.filter((one) => isOwnName(one.service)));
  const unselected = (instances: Instance[]) => instances.map((one) => ({ ...one, idle: 'unselected' as const }));

  if (registeredIsCalled) distinct.add(withIdleReasons(registered), { samePods: false });
  for (const alias of aliases) distinct.add(withIdleReasons(mesh.describe(alias).instances), { samePods: false });
  for (const port of namedPorts) distinct.add(withIdleReasons(mesh.describe(port).instances), { samePods: true });
  if (!registeredIsCalled) distinct.add(unselected(registered), { samePods: false });
  for (const pods of podsElsewhere) {
    distinct.add(serviceDecides ? unselected(pods) : withIdleReasons(pods), { samePods: true });
  }

  const instances = distinct.list();
  const names = [
    name,
    ...aliases.map((alias) => alias.name),
    ...otherPorts.map(({ service }) => service.name),
    ...instances.filter((one) => one.namespace === namespace).map(nameInMetrics),
  ];
  return { names: new Set(names.map((one) => one.toLowerCase())), instances };
}
