import { setTimeout as sleep } from 'node:timers/promises';
import { resourceKey } from '../../../core/lanes/resource-key.js';
import type { Resource } from '../../../core/lanes/resources.js';
import { resourcesInForce, revisionOf } from '../../../core/lanes/rollout-state.js';
import { messageOf } from '../../../core/log.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { Instance } from '../../../core/store/store.js';
import { proxyName } from '../metrics/proxy-name.js';
import type { Scrape } from '../metrics/scrape.js';
import type { StoreMirror } from '../store-mirror.js';

const AT_ONCE = 32;
/** A look waits this long for answers. A slower one counts when it comes, so a silent proxy holds up no other. */
const PATIENCE_MS = 1000;
const MAX_REVISIONS = 256;
const MAX_NAMED = 3;

/** Why a resource is not yet in force everywhere. */
export interface Delay {
  reason: 'Spreading' | 'ProxyUnseen' | 'MissingGroup';
  message: string;
}

/** A resource to wait for. It may be one that has been deleted. */
export interface Subject {
  resource: Resource;
  /** Any text that changes when the wait must start again, such as `versionOf` gives. */
  version: string;
}

interface Wait extends Subject {
  /** Until a change has spread, a proxy with the right revision may have it from before an opposite change. */
  notBefore: number;
  /** The store's revisions since this version came. Other resources may change meanwhile, and any of these will do. */
  revisions: Set<number>;
  /** The keys of the proxies that have been seen to route by this version. */
  confirmed: Set<string>;
  /** The others that matter, by key. */
  awaited: Map<string, Instance>;
  missingGroup: boolean;
  isOver: boolean;
}

function groupNameOf(resource: Resource): string | undefined {
  if (resource.kind === 'Lane') return resource.spec.group;
  return resource.kind === 'LaneGroup' ? resource.metadata.name : undefined;
}

/** Gives a hash of all that decides what a resource does: a lane's rollout and its group count too. */
export function versionsIn(mirror: StoreMirror): (resource: Resource) => string {
  const inForce = new Map(resourcesInForce(mirror.resources, mirror.rollouts).map((one) => [resourceKey(one), one]));
  return (resource) => {
    const stored = inForce.get(resourceKey(resource));
    const group = stored?.kind === 'Lane' ? mirror.groupOf(stored) : undefined;
    return String(revisionOf([stored, group].filter((part) => part !== undefined)));
  };
}

/** With the host, because every machine has the same loopback addresses. */
const proxyKey = ({ host, port, sidecar }: Instance) => `${host} ${sidecar?.admin ?? port}`;

/** Any sidecar of the namespace may call a group's services, whether or not the group lists its own. */
function matters({ namespace }: Instance, resource: Resource): boolean {
  const isGateway = namespace === GATEWAY_NAMESPACE;
  if (!isGateway && namespace !== resource.metadata.namespace) return false;
  if (resource.kind !== 'Plugin') return true;
  const { services, ingresses, hosts } = resource.spec.targets ?? {};
  return isGateway ? Boolean(ingresses ?? hosts ?? !services) : services !== undefined;
}

function someOf(names: string[]): string {
  const named = names.sort().slice(0, MAX_NAMED).join(', ');
  return names.length > MAX_NAMED ? `${named} and ${names.length - MAX_NAMED} more` : named;
}

/** Asks proxies for their metrics until each has been seen to route by a resource, with its lanes' delays over. */
export class SpreadWatch {
  private waits = new Map<string, Wait>();
  /** Why each awaited proxy could not be read when it was last asked. */
  private readonly errors = new Map<string, string>();
  private readonly asking = new Set<string>();
  private readonly queue: Instance[] = [];
  private readonly workers = new Set<Promise<void>>();

  constructor(
    private readonly read: (instance: Instance) => Promise<Scrape>,
    private readonly spreadMs: number,
  ) {}

  /** Waits for these subjects and no others from now on, and asks the proxies that are still awaited once. */
  async look(subjects: readonly Subject[], mirror: StoreMirror): Promise<void> {
    this.waits = new Map(subjects.map((subject) => [resourceKey(subject.resource), this.waitFor(subject)]));
    const open = [...this.waits.values()].filter(({ isOver }) => !isOver);
    if (open.length > 0) this.update(open, mirror);

    const awaited = new Map(open.flatMap((wait) => [...wait.awaited]));
    for (const key of this.errors.keys()) if (!awaited.has(key)) this.errors.delete(key);
    const now = performance.now();
    const due = new Map(open.filter(({ notBefore }) => notBefore <= now).flatMap((wait) => [...wait.awaited]));
    await this.askAll(due);
    for (const wait of open) wait.isOver = wait.notBefore <= now && wait.awaited.size === 0 && !wait.missingGroup;
  }

  /** Undefined once the subject is in force. It stays so, whatever proxies start or stop. */
  delayOf({ resource, version }: Subject): Delay | undefined {
    const spreading: Delay = { reason: 'Spreading', message: 'the change is on its way to the proxies' };
    const wait = this.waits.get(resourceKey(resource));
    if (wait?.version !== version) return spreading;
    if (wait.isOver) return undefined;
    if (wait.missingGroup) {
      return { reason: 'MissingGroup', message: `there is no lane group ${groupNameOf(resource) ?? ''}` };
    }
    const unseen = [...wait.awaited].flatMap(([key, instance]) => {
      const error = this.errors.get(key);
      return error === undefined ? [] : `${proxyName(instance)} (${error})`;
    });
    if (unseen.length > 0) return { reason: 'ProxyUnseen', message: `cannot read the metrics of ${someOf(unseen)}` };
    if (wait.awaited.size === 0) return spreading;
    return { reason: 'Spreading', message: `waiting for ${someOf([...wait.awaited.values()].map(proxyName))}` };
  }

  private waitFor(subject: Subject): Wait {
    const known = this.waits.get(resourceKey(subject.resource));
    if (known?.version === subject.version) return known;
    return {
      ...subject,
      notBefore: performance.now() + this.spreadMs,
      revisions: new Set(),
      confirmed: new Set(),
      awaited: new Map(),
      missingGroup: false,
      isOver: false,
    };
  }

  private update(open: Wait[], mirror: StoreMirror): void {
    const revision = revisionOf(resourcesInForce(mirror.resources, mirror.rollouts));
    const lanes = new Set(mirror.lanes.map(resourceKey));
    // A sidecar may be listed more than once, and then its healthy record stands.
    const proxies = mirror.registered
      .filter(({ sidecar, application }) => sidecar && !application)
      .sort((a, b) => Number(a.healthy) - Number(b.healthy))
      .map((instance) => [proxyKey(instance), instance] as const);
    for (const wait of open) {
      const { resource, revisions } = wait;
      revisions.add(revision);
      if (revisions.size > MAX_REVISIONS) revisions.delete(revisions.values().next().value!);
      wait.confirmed = new Set(proxies.map(([key]) => key).filter((key) => wait.confirmed.has(key)));
      wait.awaited = new Map(proxies.filter(([key, proxy]) => !wait.confirmed.has(key) && matters(proxy, resource)));
      wait.missingGroup = resource.kind === 'Lane' && lanes.has(resourceKey(resource)) && !mirror.groupOf(resource);
    }
  }

  private async askAll(proxies: Map<string, Instance>): Promise<void> {
    for (const [key, instance] of proxies) {
      if (this.asking.has(key)) continue;
      this.asking.add(key);
      this.queue.push(instance);
    }
    const work = async () => {
      for (let next = this.queue.shift(); next; next = this.queue.shift()) await this.ask(next);
    };
    while (this.queue.length > 0 && this.workers.size < AT_ONCE) {
      const worker: Promise<void> = work().finally(() => this.workers.delete(worker));
      this.workers.add(worker);
    }
    await Promise.race([Promise.all(this.workers), sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  private async ask(instance: Instance): Promise<void> {
    const key = proxyKey(instance);
    const askedAt = performance.now();
    let isDone: (wait: Wait) => boolean;
    try {
      const { revision, changingGroups } = await this.read(instance);
      this.errors.delete(key);
      isDone = ({ resource, revisions }) => {
        const group = `${resource.metadata.namespace}/${groupNameOf(resource) ?? ''}`;
        return revision !== undefined && revisions.has(revision) && !changingGroups?.has(group);
      };
    } catch (error) {
      this.errors.set(key, messageOf(error));
      // One that is not healthy is starting or stopping, and is not expected to answer.
      isDone = () => !instance.healthy;
    }
    this.asking.delete(key);
    for (const wait of this.waits.values()) {
      if (askedAt >= wait.notBefore && isDone(wait) && wait.awaited.delete(key)) wait.confirmed.add(key);
    }
  }
}
