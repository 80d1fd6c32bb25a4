import { log, messageOf } from '../../log.js';
import type { Registration } from '../store.js';
import type { Link } from './link.js';
import { addressOf, hasStaleMetadata } from './records.js';
import { serviceId } from './session.js';
import type { Host, ServiceName, Session } from './session.js';

const RETRY_MS = 2000;

interface Service {
  name: ServiceName;
  /** In order of registration. At one address the last counts, and the one before it returns when that goes. */
  wanted: Host[];
  /** What a server may be holding. */
  sent: Host[];
  sentOn?: Session;
  queue: Promise<void>;
  retry?: NodeJS.Timeout;
  complaint?: string;
}

/** This process's instances, registered again on each new session. */
export class Registrations {
  private readonly services = new Map<string, Service>();
  private following = false;

  constructor(
    private readonly link: Link,
    private readonly meshGroup: string,
  ) {}

  async add(name: ServiceName, host: Host, { beneath = false } = {}): Promise<Registration> {
    if (!this.following) {
      this.following = true;
      this.link.follow(() => this.services.forEach((service) => void this.send(service)));
    }
    const service = this.services.get(serviceId(name)) ?? { name, wanted: [], sent: [], queue: Promise.resolve() };
    this.services.set(serviceId(name), service);
    service.wanted[beneath ? 'unshift' : 'push'](host);
    await this.link.connect().catch(() => undefined);
    await this.send(service);
    return {
      deregister: () => {
        service.wanted = service.wanted.filter((other) => other !== host);
        return this.send(service);
      },
    };
  }

  async clear(): Promise<void> {
    for (const service of this.services.values()) service.wanted = [];
    await Promise.all([...this.services.values()].map((service) => this.send(service)));
  }

  private send(service: Service): Promise<void> {
    service.queue = service.queue.then(async () => {
      clearTimeout(service.retry);
      const { session } = this.link;
      if (!session) return;
      try {
        await this.reconcile(service, session);
        service.complaint = undefined;
      } catch (error) {
        if (session.signal.aborted) return;
        if (messageOf(error) !== service.complaint) {
          log.warn('cannot register yet', { service: service.name.name, error });
        }
        service.complaint = messageOf(error);
        service.retry = setTimeout(() => void this.send(service), RETRY_MS).unref();
      }
    });
    return service.queue;
  }

  private async reconcile(service: Service, session: Session): Promise<void> {
    const byAddress = new Map(service.wanted.map((host) => [addressOf(host), host]));
    const hosts = [...byAddress.values()];
    const replaced = service.sent.filter((host) => !hosts.includes(host));
    if (service.sentOn === session && replaced.length === 0 && hosts.length === service.sent.length) return;

    service.sent = [...replaced, ...hosts];
    service.sentOn = undefined;
    const gone = replaced.filter((host) => !byAddress.has(addressOf(host)));
    await session.register(service.name, hosts, gone);
    if (service.name.group === this.meshGroup && hosts.length > 0) {
      for (const listed of await session.query(service.name)) {
        const own = byAddress.get(addressOf(listed));
        if (own?.clusterName === listed.clusterName && hasStaleMetadata(listed)) {
          await session.overwrite(service.name, own);
        }
      }
    }
    service.sent = hosts;
    service.sentOn = session;
  }
}
