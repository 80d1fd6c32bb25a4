import { isDeepStrictEqual } from 'node:util';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import type { EventRecorder } from '../../core/kubernetes/events.js';
import { apiPath } from '../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { Reconciler } from '../../core/kubernetes/reconciler.js';
import { WatchCache } from '../../core/kubernetes/watch-cache.js';
import type { WatchOptions } from '../../core/kubernetes/watch-cache.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import { resourceKinds } from '../../core/lanes/resources.js';
import { log, messageOf } from '../../core/log.js';
import type { PluginCheck } from '../../core/manifests/resource-set.js';
import type { DocumentName, Documents, Store } from '../../core/store/store.js';
import { SERVICE_NAME_LABEL, trimPod } from './cluster-objects.js';
import type { EndpointSlice, Pod, Service } from './cluster-objects.js';
import { clusterServices } from './cluster-services.js';
import { readResource, resourcePath } from './custom-resources.js';
import type { CustomResource, CheckedResource } from './custom-resources.js';
import { InForceWatch } from './in-force.js';
import { statusOf } from './resource-status.js';
import { keyOf, mergeResources } from './merge-resources.js';
import { steerByAnnotation } from './steering-annotation.js';
import { withKeptRollbacks } from './kept-rollback.js';
import type { StoreMirror } from '../release/store-mirror.js';
import { writeStatus } from './write-status.js';

/** A finished pod still shows its address, which may be another's by now. */
const UNFINISHED = 'status.phase!=Succeeded,status.phase!=Failed';

/** What one run published or, with a `storeError`, would have. */
interface Outcome {
  checkedResources: CheckedResource[];
  documents: Documents;
  storeError?: string;
}

/** What the parts of the controller share. */
export interface ControllerContext {
  api: KubernetesApi;
  events: EventRecorder;
  store: Store;
  mirror: StoreMirror;
  checkPlugin?: PluginCheck;
}

/**
 * The leader's work: makes the store say what Kubernetes says, and each resource's status say how it fares. Every run
 * compares the whole of both, so drift and missed deletions need no code of their own.
 */
export class Publisher {
  private readonly publishing: Reconciler;
  private readonly reporting: Reconciler;
  private readonly inForce: InForceWatch;
  private readonly resources: WatchCache<CustomResource>[];
  private readonly services: WatchCache<Service>;
  private readonly slices: WatchCache<EndpointSlice>;
  private readonly pods: WatchCache<Pod>;
  private readonly checkedResources = new WeakMap<CustomResource, Promise<CheckedResource>>();
  private outcome: Outcome | undefined;

  constructor(
    private readonly context: ControllerContext,
    private readonly term: AbortSignal,
  ) {
    this.publishing = new Reconciler('publish to the store', () => this.publish(), term);
    // Statuses have their own loop, so that a slow API server never holds up a change of lanes.
    this.reporting = new Reconciler('write statuses', () => this.report(), term);
    this.inForce = new InForceWatch(context.store.spreadMs, term, this.reporting.poke);
    // The managed fields tell whether a Lane's annotation comes from a manifest.
    this.resources = resourceKinds.map((kind) => this.watch(resourcePath(kind), { keepManagedFields: true }));
    this.services = this.watch(apiPath('v1', 'services'));
    this.slices = this.watch(apiPath('discovery.k8s.io/v1', 'endpointslices'), { labelSelector: SERVICE_NAME_LABEL });
    this.pods = this.watch(apiPath('v1', 'pods'), { trim: trimPod, fieldSelector: UNFINISHED });
    context.mirror.observe(this.publishing.poke, term);
  }

  private watch<Item extends KubernetesObject>(path: string, options: WatchOptions<Item> = {}): WatchCache<Item> {
    const cache = new WatchCache<Item>(this.context.api, path, { ...options, onChange: this.publishing.poke });
    this.term.addEventListener('abort', () => cache.stop());
    return cache;
  }

  private read(object: CustomResource): Promise<CheckedResource> {
    if (!this.checkedResources.has(object)) {
      this.checkedResources.set(object, readResource(object, this.context.checkPlugin));
    }
    return this.checkedResources.get(object)!;
  }

  private async publish(): Promise<void> {
    // Wait for every first list: an object that has not been listed yet would look deleted.
    await Promise.all([...this.resources, this.services, this.slices, this.pods].map((cache) => cache.synced));
    const checkedResources = await Promise.all(
      this.resources.flatMap((cache) => cache.items().map((each) => this.read(each))),
    );
    const { mirror } = this.context;
    const servicesFor = clusterServices.bind(undefined, {
      services: this.services.items(),
      slices: this.slices.items(),
      pod: (namespace, name) => this.pods.get(namespace, name),
      gateways: mirror.gateways,
    });
    const rollouts = () => withKeptRollbacks([...mirror.rollouts], checkedResources, Date.now());
    try {
      // Rollbacks go first, so that no proxy sees a rolled-back lane without its rollback.
      await this.restoreRollbacks(checkedResources);
      const resources = await this.converge('resources', (stored) => mergeResources(stored, checkedResources));
      const services = servicesFor(resources);
      await this.converge('services', () => services);
      const documents = { resources, services, rollouts: rollouts() };
      if (mirror.complete) this.outcome = { checkedResources, documents };
    } catch (error) {
      const resources = mergeResources([], checkedResources);
      const documents = { resources, services: servicesFor(resources), rollouts: rollouts() };
      this.outcome = { checkedResources, documents, storeError: messageOf(error) };
      throw error;
    } finally {
      this.reporting.poke();
    }
  }

  private async restoreRollbacks(checkedResources: CheckedResource[]): Promise<void> {
    const rolledBack = checkedResources.filter(({ object }) => object.status?.rollback);
    if (rolledBack.length === 0) return;
    const stored = await this.context.store.read('resources');
    const applied = new Set(stored.filter(({ metadata }) => !metadata.managedBy).map(resourceKey));
    const own = rolledBack.filter(({ object }) => !applied.has(keyOf(object)));
    await this.converge('rollouts', (states) => withKeptRollbacks(states, own, Date.now()));
  }

  /** Writes only when the document differs, since every write is pushed to every sidecar. */
  private async converge<Name extends DocumentName>(
    name: Name,
    wanted: (stored: Documents[Name]) => Documents[Name],
  ): Promise<Documents[Name]> {
    const { store } = this.context;
    const stored = await store.read(name);
    let items = wanted(stored);
    // What is stored may have its keys in another order, and that is what the proxies' revisions are hashes of.
    if (isDeepStrictEqual(JSON.parse(JSON.stringify(items)), stored)) return stored;
    await store.update(name, (current) => {
      this.term.throwIfAborted();
      items = wanted(current);
      return items;
    });
    log.info('published', { document: name, items: items.length });
    return items;
  }

  private async report(): Promise<void> {
    if (!this.outcome) return;
    const { checkedResources, documents, storeError } = this.outcome;
    const { api, events } = this.context;
    const mirror = this.context.mirror.with(documents);
    this.inForce.follow(checkedResources, mirror, storeError === undefined);
    const failures: unknown[] = [];
    for (const checked of checkedResources) {
      if (this.term.aborted) return;
      await steerByAnnotation(this.context, checked).catch((error: unknown) => failures.push(error));
      const status = this.inForce.complete(checked, statusOf(checked, mirror, storeError));
      await writeStatus(api, events, checked.object, status).catch((error: unknown) => failures.push(error));
    }
    if (failures.length > 0) throw failures[0];
  }
}
