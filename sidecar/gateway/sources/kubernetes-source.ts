import { isDeepStrictEqual } from 'node:util';
import { effectiveLabels } from '../../../core/kubernetes/effective-labels.js';
import { KubernetesApi } from '../../../core/kubernetes/api.js';
import { EventRecorder } from '../../../core/kubernetes/events.js';
import { apiPath, objectKey } from '../../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../../core/kubernetes/objects.js';
import { Reconciler } from '../../../core/kubernetes/reconciler.js';
import { WatchCache } from '../../../core/kubernetes/watch-cache.js';
import type { WatchOptions } from '../../../core/kubernetes/watch-cache.js';
import { formatPath } from '../../../core/schema/field-problem.js';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import { log } from '../../../core/log.js';
import { IngressStatus } from './ingress-status.js';
import { kindAndKey } from './objects.js';
import type { Kind, ObjectName, Objects, Source, SourceObject } from './objects.js';

export interface KubernetesOptions {
  kubeconfig?: string;
  /** Ingresses of these classes are served. */
  ingressClasses: readonly string[];
  /** The Service whose address is written in the status of those Ingresses. */
  publishService?: ObjectName;
}

export type Item = KubernetesObject & Record<string, unknown>;

const NETWORKING = 'networking.k8s.io/v1';
const CLASS_ANNOTATION = 'kubernetes.io/ingress.class';
const DEFAULT_CLASS_ANNOTATION = 'ingressclass.kubernetes.io/is-default-class';
const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';
/** Changes come in bursts, and one reload serves a burst. */
const SETTLE_MS = 20;
/** Secrets of these types are many or large, and no route can use them. */
const OTHER_SECRETS = ['helm.sh/release.v1', 'kubernetes.io/service-account-token', 'kubernetes.io/dockerconfigjson'];

const WATCHED: [Kind, apiVersion: string, plural: string, fields: string[], fieldSelector?: string][] = [
  ['Ingress', NETWORKING, 'ingresses', ['spec', 'status']],
  ['Service', 'v1', 'services', ['spec', 'status']],
  ['EndpointSlice', 'discovery.k8s.io/v1', 'endpointslices', ['addressType', 'ports', 'endpoints']],
  ['Pod', 'v1', 'pods', []],
  ['Secret', 'v1', 'secrets', ['data'], OTHER_SECRETS.map((type) => `type!=${type}`).join()],
];

function keeping(fields: string[]): (item: Item) => Item {
  return (item) => {
    const { name, namespace, uid, creationTimestamp, annotations } = item.metadata;
    const { labels } = item.kind === 'Pod' ? effectiveLabels(item) : item.metadata;
    const wanted = Object.entries(item.kind === 'Ingress' ? (annotations ?? {}) : {}).filter(
      ([key]) => key !== LAST_APPLIED,
    );
    const metadata = { name, namespace, uid, creationTimestamp, labels, annotations: Object.fromEntries(wanted) };
    return {
      apiVersion: item.apiVersion,
      kind: item.kind,
      metadata,
      ...Object.fromEntries(fields.map((field) => [field, item[field]])),
    };
  };
}

/** The objects in a cluster, watched. Only the Ingresses of this gateway's classes are passed on. */
export class KubernetesSource implements Source {
  readonly knowsPods = true;
  private readonly api: KubernetesApi;
  private readonly events: EventRecorder;
  private readonly caches = new Map<Kind | 'IngressClass', WatchCache<Item>>();
  private readonly converted = new WeakMap<Item, SourceObject>();
  private readonly stale = new Set<Kind>();
  private readonly stopped = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private afterChange: (() => void) | undefined;
  private recorded: Promise<void> = Promise.resolve();

  constructor(private readonly options: KubernetesOptions) {
    this.api = KubernetesApi.load(options.kubeconfig);
    this.events = new EventRecorder(this.api, 'lanemesh-gateway');
  }

  async start(objects: Objects): Promise<void> {
    const watch = (name: Kind | 'IngressClass', path: string, options: WatchOptions<Item>) => {
      const onChange = () => {
        this.stale.add(name === 'IngressClass' ? 'Ingress' : name);
        this.afterChange?.();
      };
      this.caches.set(name, new WatchCache<Item>(this.api, path, { ...options, onChange }));
    };
    watch('IngressClass', apiPath(NETWORKING, 'ingressclasses'), {});
    for (const [kind, version, plural, fields, fieldSelector] of WATCHED) {
      watch(kind, apiPath(version, plural), { trim: keeping(fields), fieldSelector });
    }
    await Promise.all([...this.caches.values()].map((cache) => cache.synced));
    for (const [kind] of WATCHED) this.stale.add(kind);
    this.publish(objects);

    const status = this.keepStatus();
    this.afterChange = () => {
      this.timer ??= setTimeout(() => {
        this.timer = undefined;
        if (this.stale.has('Ingress') || this.stale.has('Service')) status?.poke();
        this.publish(objects);
      }, SETTLE_MS);
    };
  }

  report(object: SourceObject, problems: readonly FieldProblem[]): void {
    for (const { path, message } of problems) {
      const problem = `${formatPath(path)}: ${message}`;
      log.error(`${kindAndKey(object)} has a mistake`, { problem });
      // One at a time, so that a cluster full of old manifests does not flood the API server.
      const record = () => this.events.record(object.object as Item, 'Warning', 'InvalidConfiguration', problem);
      this.recorded = this.recorded.then(() => (this.stopped.signal.aborted ? undefined : record()));
    }
  }

  stop(): Promise<void> {
    this.stopped.abort();
    clearTimeout(this.timer);
    for (const cache of this.caches.values()) cache.stop();
    this.api.close();
    return Promise.resolve();
  }

  private keepStatus(): Reconciler | undefined {
    const { publishService: name } = this.options;
    if (!name) return undefined;
    const service = () => this.caches.get('Service')!.get(name.namespace, name.name);
    const status = new IngressStatus(this.api, name);
    return new Reconciler(
      'write the status of Ingresses',
      () => status.publish(service(), this.served(), this.caches.get('Ingress')!.items()),
      this.stopped.signal,
    );
  }

  private served(): Item[] {
    const ours = new Set(this.options.ingressClasses);
    const isDefault = (name: string) =>
      this.caches.get('IngressClass')!.get(undefined, name)?.metadata.annotations?.[DEFAULT_CLASS_ANNOTATION] ===
      'true';
    const takesClassless = [...ours].some(isDefault);
    return this.caches
      .get('Ingress')!
      .items()
      .filter(({ spec, metadata }) => {
        const name =
          (spec as { ingressClassName?: string }).ingressClassName ?? metadata.annotations?.[CLASS_ANNOTATION];
        return name === undefined ? takesClassless : ours.has(name);
      });
  }

  private publish(objects: Objects): void {
    for (const kind of this.stale) {
      const items = kind === 'Ingress' ? this.served() : this.caches.get(kind)!.items();
      const present = new Set(items.map((item) => this.convert(kind, item, objects)));
      for (const object of objects.all(kind)) if (!present.has(object)) objects.remove(kind, objectKey(object));
      for (const object of present) objects.put(object);
    }
    this.stale.clear();
    objects.commit();
  }

  /** An item that differs only in what routes do not use, as after a write of its status, gives the same object. */
  private convert(kind: Kind, item: Item, objects: Objects): SourceObject {
    let made = this.converted.get(item);
    if (made) return made;
    const { status, ...object } = item;
    made = { kind, namespace: item.metadata.namespace ?? '', name: item.metadata.name, object };
    const earlier = objects.get(kind, objectKey(made));
    if (earlier && isDeepStrictEqual(earlier.object, object)) made = earlier;
    this.converted.set(item, made);
    return made;
  }
}
