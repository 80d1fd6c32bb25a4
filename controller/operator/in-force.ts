import { Reconciler } from '../../core/kubernetes/reconciler.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import type { Resource } from '../../core/lanes/resources.js';
import { SpreadWatch, versionsIn } from '../release/changes/spread-watch.js';
import type { Subject } from '../release/changes/spread-watch.js';
import { AdminClient } from '../release/metrics/admin-client.js';
import type { StoreMirror } from '../release/store-mirror.js';
import type { CheckedResource, CustomResource } from './custom-resources.js';
import type { ResourceStatus } from './resource-status.js';

const QUICK_LOOK_MS = 250;
/** A wait that has lasted this long is for a proxy in trouble, which is asked less often. */
const QUICK_FOR_MS = 15_000;
const SLOW_LOOK_MS = 5000;

/** The status itself remembers, so that a new leader does not take the condition back. */
function isKnownInForce({ status, metadata }: CustomResource, version: string): boolean {
  const condition = status?.conditions?.find(({ type }) => type === 'InForce');
  const isCurrent = condition?.observedGeneration === metadata.generation && status?.inForceVersion === version;
  return isCurrent && condition?.status === 'True';
}

/** With the generation, because an edit that is undone at once still has to pass through the proxies. */
function subjectOf(object: CustomResource, resource: Resource, version: string): Subject {
  return { resource, version: `${object.metadata.generation ?? 0} ${version}` };
}

/** Finds out, for the condition `InForce`, when the proxies route by what has been published. */
export class InForceWatch {
  private readonly watch: SpreadWatch;
  private readonly looking: Reconciler;
  private latest: { subjects: Subject[]; mirror: StoreMirror } | undefined;
  private versionOf: (resource: Resource) => string = () => '';
  private quickUntil = 0;
  private lastNews = '';
  private timer: NodeJS.Timeout | undefined;

  constructor(
    spreadMs: number,
    term: AbortSignal,
    private readonly onNews: () => void,
  ) {
    const client = new AdminClient();
    this.watch = new SpreadWatch((instance) => client.read(instance), spreadMs);
    this.looking = new Reconciler('ask the proxies what they route by', () => this.look(), term);
    term.addEventListener('abort', () => {
      clearTimeout(this.timer);
      void client.close();
    });
  }

  /** `mirror` has the documents for these resources. Until they are published, there is nothing to ask the proxies. */
  follow(checkedResources: readonly CheckedResource[], mirror: StoreMirror, isPublished: boolean): void {
    this.versionOf = versionsIn(mirror);
    const subjects = checkedResources.flatMap(({ object, resource }) => {
      if (!resource || !isPublished) return [];
      const version = this.versionOf(resource);
      return isKnownInForce(object, version) ? [] : subjectOf(object, resource, version);
    });
    const label = ({ resource, version }: Subject) => `${resourceKey(resource)} ${version}`;
    const earlier = new Set(this.latest?.subjects.map(label));
    const hasNew = subjects.some((subject) => !earlier.has(label(subject)));
    this.latest = { subjects, mirror };
    if (!hasNew) return;
    this.quickUntil = performance.now() + QUICK_FOR_MS;
    this.looking.poke();
  }

  /** `status` with what the condition should say. */
  complete({ object, resource }: CheckedResource, status: ResourceStatus): ResourceStatus {
    if (!resource) return { ...status, notInForce: status.unpublished };
    const version = this.versionOf(resource);
    if (isKnownInForce(object, version)) return status;
    const unreadable = status.trouble?.reason === 'StoreUnreadable' ? status.trouble : undefined;
    const notInForce = status.unpublished ?? unreadable ?? this.watch.delayOf(subjectOf(object, resource, version));
    if (notInForce) return { ...status, notInForce };
    return { ...status, fields: { ...status.fields, inForceVersion: version } };
  }

  private async look(): Promise<void> {
    if (!this.latest) return;
    const { subjects, mirror } = this.latest;
    await this.watch.look(subjects, mirror);
    const delays = subjects.map((subject) => this.watch.delayOf(subject));
    const news = JSON.stringify([subjects.map(({ version }) => version), delays]);
    if (news !== this.lastNews) this.onNews();
    this.lastNews = news;

    clearTimeout(this.timer);
    if (!delays.some(Boolean)) return;
    const waitMs = performance.now() < this.quickUntil ? QUICK_LOOK_MS : SLOW_LOOK_MS;
    this.timer = setTimeout(this.looking.poke, waitMs).unref();
  }
}
