import { formatAddress } from '../address.js';
import { serviceKey } from '../lanes/tag.js';
import { log } from '../log.js';
import { documentNames, problemWith } from './document-format.js';
import { loadState, StateSaver } from './state-file.js';
import type { SavedState } from './state-file.js';
import type { DocumentName, Documents, Instance, Store, StoreListener } from './store.js';
import type { EarlierVersion } from './undo.js';

/** How long the store has to answer before the saved state is used. */
const PATIENCE_MS = 1000;
/** A state this young comes from a restart, so the instances in it are likely to be running still. */
const RECENT_MS = 30_000;

interface Service {
  namespace: string;
  service: string;
  /** What the store lists. */
  live: Instance[];
  /** Saved instances that the store has not listed yet. */
  held: Instance[];
}

/** One watch: what the store holds, laid over the saved state until the store has had time to fill up again. */
class SavedWatch implements StoreListener {
  private readonly services = new Map<string, Service>();
  private readonly liveDocuments: Partial<Documents> = {};
  private readonly liveProblems = new Map<DocumentName, string>();
  private readonly reported: Partial<Documents> = {};
  private readonly reportedProblems = new Map<DocumentName, string>();
  private saved: SavedState | undefined;
  private holding = false;
  /** Until the store has delivered everything once, its reports are only collected. */
  private passing = false;
  private closed = false;
  private saver: StateSaver | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: Store,
    private readonly file: string,
    private readonly listener: StoreListener,
  ) {}

  async start(): Promise<void> {
    const saved = await loadState(this.file);
    if (this.closed) return;
    this.saved = saved;
    let restored = false;
    const caughtUp = this.store.watch(this).then(() => this.catchUp(restored || (!!saved && saved.ageMs < RECENT_MS)));
    if (!saved) return caughtUp;

    await Promise.race([
      caughtUp,
      new Promise((resolve) => {
        this.timer = setTimeout(resolve, PATIENCE_MS);
      }),
    ]);
    if (this.passing) return;
    log.warn('the store is away; starting from the saved state', { file: this.file });
    restored = true;
    this.hold();
    // What the store has reported so far is left out: only a whole state is consistent.
    for (const { namespace, service, held } of this.services.values()) {
      if (held.length > 0) this.listener.instances(namespace, service, held);
    }
    for (const name of documentNames) {
      const problem = this.liveProblems.get(name) ?? saved.unreadable?.[name];
      if (problem === undefined) this.reportDocument(name, saved.documents[name] ?? []);
      else this.reportProblem(name, problem);
    }
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    const entry = this.entry(namespace, service);
    entry.live = instances;
    if (this.passing) this.reportService(entry);
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    this.liveDocuments[name] = items;
    this.liveProblems.delete(name);
    if (this.passing) this.reportDocument(name, items);
  }

  earlier<Name extends DocumentName>(name: Name, versions: () => EarlierVersion<Documents[Name]>[]): void {
    this.listener.earlier?.(name, versions);
  }

  unreadable(name: DocumentName, problem: string): void {
    this.liveProblems.set(name, problem);
    if (this.passing) this.reportProblem(name, problem);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.saver?.close();
  }

  private hold(): void {
    this.holding = true;
    for (const instance of this.saved?.instances ?? []) {
      this.entry(instance.namespace, instance.service).held.push(instance);
    }
  }

  private catchUp(savedIsCurrent: boolean): void {
    clearTimeout(this.timer);
    if (this.closed) return;
    this.passing = true;
    this.saver = new StateSaver(this.file, () => ({
      instances: [...this.services.values()].flatMap(merged),
      documents: this.reported,
      unreadable: this.reportedProblems.size > 0 ? Object.fromEntries(this.reportedProblems) : undefined,
    }));
    const { settleMs } = this.store;
    if (!savedIsCurrent || !settleMs) {
      this.release();
      return;
    }

    if (!this.holding) this.hold();
    const owned = [...this.services.values()].flatMap(({ live }) => live.filter(({ sidecar }) => sidecar));
    const owners = new Map(owned.map((instance) => [formatAddress(instance), instance.sidecar?.id]));
    for (const entry of this.services.values()) {
      // An address that has passed to another sidecar no longer leads to what was saved.
      entry.held = entry.held.filter((held) => [undefined, held.sidecar?.id].includes(owners.get(formatAddress(held))));
    }
    this.reportAll();
    this.timer = setTimeout(() => this.release(), settleMs).unref();
  }

  private release(): void {
    this.holding = false;
    for (const entry of this.services.values()) entry.held = [];
    this.reportAll();
    this.saved = undefined;
  }

  private reportAll(): void {
    for (const entry of this.services.values()) this.reportService(entry);
    for (const name of documentNames) {
      const live = this.liveDocuments[name];
      // A server that is still starting may not have found a document yet, so what was saved of it stands for now.
      const saved = this.holding && !live?.length ? this.saved : undefined;
      // No saved copy stands in for a document that cannot be read: the copy may be from before a rollback.
      const problem = this.liveProblems.get(name) ?? saved?.unreadable?.[name];
      const items = saved?.documents[name] ?? live;
      if (problem !== undefined) this.reportProblem(name, problem);
      else if (items) this.reportDocument(name, items);
    }
  }

  private reportService(entry: Service): void {
    // What an application registered does not confirm a sidecar's instance: only the sidecar knows the tag.
    entry.held = entry.held.filter(
      (held) => !entry.live.some((live) => sameAddress(live, held) && (live.sidecar ?? !held.sidecar)),
    );
    const instances = merged(entry);
    if (instances.length === 0) this.services.delete(serviceKey(entry.namespace, entry.service));
    this.listener.instances(entry.namespace, entry.service, instances);
    this.saver?.changed();
  }

  private reportDocument<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    const wasUnreadable = this.reportedProblems.delete(name);
    if (this.reported[name] === items && !wasUnreadable) return;
    this.reported[name] = items;
    try {
      this.listener.document(name, items);
    } catch (error) {
      if (items === this.saved?.documents[name]) {
        log.warn('ignoring a document of the saved state', { file: this.file, name, error });
      } else {
        log.error('a store document cannot be read', { error });
        this.unreadable(name, problemWith(name, error));
      }
    }
    this.saver?.changed();
  }

  private reportProblem(name: DocumentName, problem: string): void {
    if (this.reportedProblems.get(name) === problem) return;
    this.reportedProblems.set(name, problem);
    this.listener.unreadable?.(name, problem);
    this.saver?.changed();
  }

  private entry(namespace: string, service: string): Service {
    const key = serviceKey(namespace, service);
    const entry = this.services.get(key) ?? { namespace, service, live: [], held: [] };
    this.services.set(key, entry);
    return entry;
  }
}

const sameAddress = (a: Instance, b: Instance) => a.port === b.port && a.host === b.host;

function merged({ live, held }: Service): Instance[] {
  if (held.length === 0) return live;
  return [...held, ...live.filter((instance) => !held.some((other) => sameAddress(instance, other)))];
}

/** A store whose `watch` keeps what it reports in `file`, and starts from that when the store is away. */
export function withSavedState(store: Store, file: string): Store {
  const watches: SavedWatch[] = [];
  return {
    get connected() {
      return store.connected;
    },
    settleMs: store.settleMs,
    spreadMs: store.spreadMs,
    watch(listener) {
      const watch = new SavedWatch(store, file, listener);
      watches.push(watch);
      return watch.start();
    },
    register: store.register.bind(store),
    reserve: store.reserve?.bind(store),
    registerAs: store.registerAs?.bind(store),
    instances: store.instances.bind(store),
    read: store.read.bind(store),
    update: store.update.bind(store),
    async close() {
      await store.close();
      await Promise.all(watches.map((watch) => watch.close()));
    },
  };
}
