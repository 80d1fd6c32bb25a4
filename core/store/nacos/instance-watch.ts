import { log } from '../../log.js';
import type { StoreListener } from '../store.js';
import { existingServices, expectedServices, forEachAtOnce, membersOf } from './catalog.js';
import type { ListedService } from './catalog.js';
import { repeat } from './link.js';
import type { NacosOptions } from './nacos-url.js';
import { NEW_SERVICES, noticeBoard } from './notices.js';
import type { Member, Members } from './records.js';
import { ServiceView } from './service-view.js';
import { pause, serviceId } from './session.js';
import type { Host, ServiceName, Session } from './session.js';

/** Only sidecars announce a new service, so the names are also listed this often: less often as the list grows. */
const listingMs = (services: number) => Math.min(Math.max(5000, services * 20), 20_000);
/** How long a sidecar's registration may lag behind its application's: an announcement and a push, and room to spare. */
const SIDECAR_LAG_MS = 3000;
/** One subscription is renewed this often, in turn, in case a push was lost. */
const RENEW_MS = 30_000;

interface Subscription {
  service: ServiceName;
  members: Members;
  since: number;
  session?: Session;
}

/** Follows every service, and carries what it knows from one session to the next. */
export class InstanceWatch {
  private readonly subscriptions = new Map<string, Subscription>();
  private readonly view: ServiceView;
  private listed: ListedService[] = [];
  /** The session whose first round is complete. Until then what is known is partial, and nothing is reported. */
  private whole: Session | undefined;
  private timer: NodeJS.Timeout | undefined;
  private timerMs = Infinity;
  private renewed = Date.now();
  private reconnectedAt = 0;

  constructor(
    private readonly options: NacosOptions,
    private readonly listener: StoreListener,
  ) {
    this.view = new ServiceView(options.appNamespace);
  }

  /** Resolves once the session has listed everything, if it ever does. */
  follow(session: Session): Promise<void> {
    if (this.whole) this.reconnectedAt = Date.now();
    // A server that restarted lists nothing until its clients return, so only an instance that it has listed can leave.
    for (const subscription of this.subscriptions.values()) {
      const held = [...subscription.members].map(([address, member]) => [address, { ...member, held: true }] as const);
      this.setMembers(subscription, new Map(held));
    }
    let hearing = false;
    return new Promise((resolve) => {
      void repeat(session, 'read services', async () => {
        const board = noticeBoard(this.options, NEW_SERVICES);
        if (!hearing) await session.subscribe(board, (notices) => this.onAnnounced(session, notices));
        hearing = true;
        await this.round(session);
        if (this.whole !== session && !session.signal.aborted) {
          this.whole = session;
          void this.settle(session);
          this.report();
          resolve();
        }
        return listingMs(this.subscriptions.size);
      });
    });
  }

  setListed(listed: ListedService[]): void {
    this.listed = listed;
    this.view.setListed(listed);
    this.reportIn(0);
    const session = this.whole;
    // A failure is met again by the next round.
    if (session) this.subscribeTo(session, expectedServices(this.options, listed)).catch(() => undefined);
  }

  private onAnnounced(session: Session, notices: Host[]): void {
    const { group } = this.options;
    const services = notices.flatMap(({ metadata }) => (metadata?.service ? [{ group, name: metadata.service }] : []));
    this.subscribeTo(session, services).catch(() => undefined);
  }

  private async round(session: Session): Promise<void> {
    const started = Date.now();
    const existing = await existingServices(session, this.options, this.listed);
    const expected = expectedServices(this.options, this.listed);
    const wanted = new Set([...existing, ...expected].map(serviceId));

    const [oldest] = this.subscriptions;
    if (oldest && Date.now() - this.renewed > RENEW_MS) {
      this.renewed = Date.now();
      this.subscriptions.delete(oldest[0]);
      this.subscriptions.set(...oldest);
      oldest[1].session = undefined;
    }

    const kept: ServiceName[] = [];
    const dropped: Subscription[] = [];
    for (const [id, subscription] of this.subscriptions) {
      // One that is missing from the list may have held instances, or have only just been announced.
      const inUse = subscription.members.size > 0 || subscription.since > started - SIDECAR_LAG_MS;
      if (wanted.has(id) || (inUse && this.isFollowed(subscription.service))) kept.push(subscription.service);
      else dropped.push(subscription);
    }
    await this.subscribeTo(session, [...existing, ...expected, ...kept]);
    await forEachAtOnce(dropped, async ({ service, session: subscribedOn }) => {
      this.subscriptions.delete(serviceId(service));
      if (service.group === this.options.appGroup) this.view.forget(service.name);
      this.reportIn(0);
      if (subscribedOn === session) await session.unsubscribe(service);
    });
  }

  private isFollowed({ group, name }: ServiceName): boolean {
    if (group === this.options.group || this.options.apps === 'all') return true;
    return this.listed.some(({ service }) => service.toLowerCase() === name.toLowerCase());
  }

  private async subscribeTo(session: Session, services: ServiceName[]): Promise<void> {
    const due = new Set<Subscription>();
    for (const service of services) {
      const subscription: Subscription = this.subscriptions.get(serviceId(service)) ?? {
        service,
        since: Date.now(),
        members: new Map(),
      };
      this.subscriptions.set(serviceId(service), subscription);
      if (subscription.session !== session) due.add(subscription);
    }
    await forEachAtOnce([...due], async (subscription) => {
      await session.subscribe(subscription.service, (hosts) => {
        if (session.signal.aborted || this.subscriptions.get(serviceId(subscription.service)) !== subscription) return;
        const listed = membersOf(this.options, subscription.service, hosts);
        const held = [...subscription.members].filter(([, { held }]) => held);
        const dropped = this.dropped(session, subscription.members, listed);
        if (dropped.length > 0) void this.settle(session);
        this.setMembers(subscription, new Map([...held, ...dropped, ...listed]));
      });
      subscription.session = session;
    });
  }

  /**
   * A sidecar that stops turns unhealthy first. One that vanishes soon after trouble with the server has more likely lost
   * its connection in the same trouble, and is about to register again, so it is held.
   */
  private dropped(session: Session, before: Members, listed: Members): [string, Member][] {
    if (Date.now() - Math.max(this.reconnectedAt, session.stalledAt ?? 0) >= this.options.settleMs) return [];
    return [...before]
      .filter(([address, { held, instance }]) => !held && instance.sidecar && instance.healthy && !listed.has(address))
      .map(([address, member]) => [address, { ...member, held: true }]);
  }

  private async settle(session: Session): Promise<void> {
    if (!(await pause(this.options.settleMs, session.signal))) return;
    for (const subscription of this.subscriptions.values()) {
      this.setMembers(subscription, new Map([...subscription.members].filter(([, { held }]) => !held)));
    }
  }

  private setMembers(subscription: Subscription, members: Members): void {
    const { group, name } = subscription.service;
    subscription.members = this.view.set(name, group !== this.options.group, members);
    this.reportIn(0);
  }

  /** Changes that arrive together are reported together. */
  private reportIn(ms: number): void {
    if (ms >= this.timerMs) return;
    clearTimeout(this.timer);
    this.timerMs = ms;
    this.timer = setTimeout(() => this.report(), ms).unref();
  }

  private report(): void {
    clearTimeout(this.timer);
    this.timerMs = Infinity;
    if (!this.whole || this.whole.signal.aborted) return;
    for (const { namespace, service, instances } of this.view.changes(SIDECAR_LAG_MS)) {
      try {
        this.listener.instances(namespace, service, instances);
      } catch (error) {
        log.error('cannot apply a change of instances', { namespace, service, error });
      }
    }
    if (this.view.waiting.size > 0) this.reportIn(250);
  }
}
