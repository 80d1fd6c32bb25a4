import { log, messageOf } from '../../log.js';
import { UserError } from '../../user-error.js';
import type { DocumentName, Documents, Instance, Registration, Store, StoreListener } from '../store.js';
import { existingServices, forEachAtOnce, listedServices, membersOf } from './catalog.js';
import { DocumentWatch, readDocument, updateDocument } from './configs.js';
import { InstanceWatch } from './instance-watch.js';
import { Link } from './link.js';
import { parseNacosUrl } from './nacos-url.js';
import type { NacosOptions } from './nacos-url.js';
import { NEW_SERVICES, notice, noticeBoard } from './notices.js';
import { addressOf, applicationHost, meshHost, meshServiceName } from './records.js';
import { Registrations } from './registrations.js';
import { ServiceView } from './service-view.js';
import type { Host, ServiceName, Session } from './session.js';
import { withWriteLock } from './write-lock.js';

/** How long closing waits for a server that has stopped answering. */
const CLOSE_MS = 3000;
/** Long enough for every watcher to be pushed, or to poll. */
const ANNOUNCE_MS = 5000;

/** Instances in Nacos's naming service, and documents in its config service. */
class NacosStore implements Store {
  readonly settleMs: number;
  readonly spreadMs = 1500;
  private readonly link: Link;
  private readonly registrations: Registrations;
  private readonly entered = new Set<string>();
  private writing: Promise<unknown> = Promise.resolve();

  constructor(private readonly options: NacosOptions) {
    this.settleMs = options.settleMs;
    this.link = new Link(options);
    this.registrations = new Registrations(this.link, options.group);
  }

  get connected(): boolean {
    return this.link.session !== undefined;
  }

  watch(listener: StoreListener): Promise<void> {
    const instances = new InstanceWatch(this.options, listener);
    const documents = new DocumentWatch(this.settleMs, {
      document(name, items) {
        if (name === 'resources') instances.setListed(listedServices(items as Documents['resources']));
        listener.document(name, items);
      },
      earlier: (name, versions) => listener.earlier?.(name, versions),
      unreadable: (name, problem) => listener.unreadable?.(name, problem),
    });
    return new Promise((resolve) => {
      // Lane groups come first, because they say where applications' services belong.
      this.link.follow(
        (session) =>
          void documents
            .follow(session)
            .then(() => instances.follow(session))
            .then(resolve),
      );
    });
  }

  register(instance: Instance): Promise<Registration> {
    return this.enter(instance, { beneath: false });
  }

  reserve(instance: Instance): Promise<Registration> {
    return this.enter({ ...instance, healthy: false, reserved: true }, { beneath: true });
  }

  registerAs(name: string, instance: Instance): Promise<Registration> {
    return this.registrations.add({ group: this.options.appGroup, name }, applicationHost(instance));
  }

  instances(): Promise<Instance[]> {
    return this.explained(async (session) => {
      const listed = listedServices(
        await readDocument(session, 'resources').catch((error: unknown) => {
          if (!(error instanceof UserError)) throw error;
          log.warn('lane groups cannot be read, so applications may be shown in the wrong namespace', { error });
          return [];
        }),
      );
      const view = new ServiceView(this.options.appNamespace);
      view.setListed(listed);
      await forEachAtOnce(await existingServices(session, this.options, listed), async (service) => {
        const members = membersOf(this.options, service, await session.query(service));
        view.set(service.name, service.group !== this.options.group, members);
      });
      return view.changes(0).flatMap(({ instances }) => instances);
    });
  }

  read<Name extends DocumentName>(name: Name): Promise<Documents[Name]> {
    return this.explained((session) => readDocument(session, name));
  }

  update<Name extends DocumentName>(name: Name, change: (items: Documents[Name]) => Documents[Name]): Promise<void> {
    const callersErrors = new Set<unknown>();
    const watchedChange = (items: Documents[Name]) => {
      try {
        return change(items);
      } catch (error) {
        callersErrors.add(error);
        throw error;
      }
    };
    const lock = noticeBoard(this.options, `writing-${name}`);
    const write = (session: Session) =>
      withWriteLock(session, lock, () => updateDocument(session, name, watchedChange));
    // This process writes one update at a time, because a connection can hold only one claim to a lock.
    const written = this.writing.then(() => this.explained(write, callersErrors));
    this.writing = written.catch(() => undefined);
    return written;
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => void this.link.close(), CLOSE_MS);
    await this.registrations.clear();
    clearTimeout(timer);
    await this.link.close();
  }

  private async enter(instance: Instance, place: { beneath: boolean }): Promise<Registration> {
    const service = { group: this.options.group, name: meshServiceName(instance.namespace, instance.service) };
    const host = meshHost(instance);
    if (!this.entered.has(service.name)) {
      this.entered.add(service.name);
      // If this fails, watchers find the service at their next listing.
      this.announceIfNew(service, host).catch(() => undefined);
    }
    return this.registrations.add(service, host, place);
  }

  private async announceIfNew(service: ServiceName, own: Host): Promise<void> {
    const session = await this.link.connect();
    if ((await session.query(service)).some((host) => addressOf(host) !== addressOf(own))) return;
    const board = noticeBoard(this.options, NEW_SERVICES);
    const announcement = await this.registrations.add(board, notice({ service: service.name }));
    setTimeout(() => void announcement.deregister(), ANNOUNCE_MS).unref();
  }

  private async explained<Result>(
    work: (session: Session) => Promise<Result>,
    untouched?: Set<unknown>,
  ): Promise<Result> {
    try {
      return await work(await this.link.connect());
    } catch (error) {
      if (error instanceof UserError || untouched?.has(error)) throw error;
      throw new UserError(`cannot use the store ${this.options.name}: ${messageOf(error)}`);
    }
  }
}

export function openNacosStore(url: string): Store {
  return new NacosStore(parseNacosUrl(url, process.env));
}
