import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { log, messageOf } from '../log.js';
import { ApiError, hasStatus } from './api.js';
import type { KubernetesApi } from './api.js';
import { objectKey } from './objects.js';
import type { KubernetesObject } from './objects.js';

const PAGE_SIZE = 500;
const WATCH_SECONDS = 240;
const FIRST_RETRY_MS = 200;
const LAST_RETRY_MS = 5000;

export interface WatchOptions<Item> {
  labelSelector?: string;
  fieldSelector?: string;
  /** What to keep of each object, to save memory. Keep `metadata`'s name and namespace. */
  trim?: (item: Item) => Item;
  /** `metadata.managedFields` is large, and dropped without this. */
  keepManagedFields?: boolean;
  /** Called after each change to what is kept, and after each full list. */
  onChange?: () => void;
}

interface List<Item> {
  apiVersion: string;
  kind: string;
  metadata: { resourceVersion: string; continue?: string };
  items: Item[];
}

/**
 * Every object of a collection, kept current by list and watch. While the API server is away it keeps what it knew,
 * and it never shows half of a list.
 */
export class WatchCache<Item extends KubernetesObject> {
  /** Resolves after the first full list, however long that takes. */
  readonly synced: Promise<void>;
  private objects = new Map<string, Item>();
  private version = '';
  private readonly stopped = new AbortController();

  /** `path` is a collection's, such as `/api/v1/services`. */
  constructor(
    private readonly api: Pick<KubernetesApi, 'get' | 'open'>,
    private readonly path: string,
    private readonly options: WatchOptions<Item> = {},
  ) {
    this.synced = new Promise((resolve) => void this.follow(resolve));
  }

  items(): Item[] {
    return [...this.objects.values()];
  }

  /** `namespace` is undefined for an object that has none. */
  get(namespace: string | undefined, name: string): Item | undefined {
    return this.objects.get(objectKey({ namespace, name }));
  }

  stop(): void {
    this.stopped.abort();
  }

  private async follow(onListed: () => void): Promise<void> {
    const { signal } = this.stopped;
    const running = () => !signal.aborted;
    let retryMs = FIRST_RETRY_MS;
    let complaint = '';
    while (running()) {
      try {
        if (!this.version) {
          await this.list();
          onListed();
          this.options.onChange?.();
        }
        await this.watch();
        retryMs = FIRST_RETRY_MS;
        complaint = '';
      } catch (error) {
        if (!running()) return;
        // Any refusal leads to a new list: the version may have expired, or be ahead of a restored server.
        if (error instanceof ApiError) this.version = '';
        if (!hasStatus(error, 410)) {
          retryMs = Math.min(retryMs * 2, LAST_RETRY_MS);
          if (complaint !== messageOf(error)) log.warn('cannot watch Kubernetes; retrying', { path: this.path, error });
          complaint = messageOf(error);
        }
      }
      await sleep(retryMs * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => undefined);
    }
  }

  private async list(): Promise<void> {
    const objects = new Map<string, Item>();
    let page: List<Item> | undefined;
    do {
      page = await this.api.get<List<Item>>(this.url({ limit: String(PAGE_SIZE), continue: page?.metadata.continue }));
      // The items of a built-in kind's list do not say what they are.
      const type = { apiVersion: page.apiVersion, kind: page.kind.replace(/List$/, '') };
      for (const item of page.items) objects.set(objectKey(item.metadata), this.trim({ ...type, ...item }));
    } while (page.metadata.continue);
    this.stopped.signal.throwIfAborted();
    this.objects = objects;
    this.version = page.metadata.resourceVersion;
  }

  private async watch(): Promise<void> {
    const url = this.url({
      watch: 'true',
      resourceVersion: this.version,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(WATCH_SECONDS),
    });
    const ended = new AbortController();
    const end = () => ended.abort();
    // The server ends a watch on time, so one that outlasts that is on a dead connection.
    const deadline = setTimeout(end, (WATCH_SECONDS + 15) * 1000);
    this.stopped.signal.addEventListener('abort', end);
    try {
      const response = await this.api.open(url, { signal: ended.signal });
      let rest = '';
      for await (const chunk of response.setEncoding('utf8')) {
        const lines = (rest + (chunk as string)).split('\n');
        rest = lines.pop()!;
        for (const line of lines) if (line) this.apply(JSON.parse(line) as { type: string; object: unknown });
      }
    } finally {
      clearTimeout(deadline);
      this.stopped.signal.removeEventListener('abort', end);
    }
  }

  private apply({ type, object }: { type: string; object: unknown }): void {
    if (type === 'ERROR') {
      const { code, message } = object as { code: number; message: string };
      throw new ApiError(code, message);
    }
    const item = object as Item;
    this.version = item.metadata.resourceVersion ?? this.version;
    if (type === 'BOOKMARK') return;
    const key = objectKey(item.metadata);
    if (type === 'DELETED') this.objects.delete(key);
    else {
      const kept = this.trim(item);
      if (isDeepStrictEqual(kept, this.objects.get(key))) return;
      this.objects.set(key, kept);
    }
    this.options.onChange?.();
  }

  private trim(item: Item): Item {
    if (!this.options.keepManagedFields) delete (item.metadata as { managedFields?: unknown }).managedFields;
    return this.options.trim?.(item) ?? item;
  }

  private url(query: Record<string, string | undefined>): string {
    const { labelSelector, fieldSelector } = this.options;
    const given = Object.entries({ labelSelector, fieldSelector, ...query }).filter(([, value]) => value);
    return `${this.path}?${new URLSearchParams(given as [string, string][]).toString()}`;
  }
}
