import type { Address } from '../../address.js';
import { GrpcConnection } from './grpc-connection.js';
import { HttpApi } from './http-api.js';
import type { NacosOptions } from './nacos-url.js';
import type { Payload } from './payload.js';
import { askUntilReady, md5, Refusal, serviceId, tenantOf } from './session.js';
import type { Host, ServiceName, Session } from './session.js';

const NO_SUCH_CONFIG = 300;
const CONFIG_BEING_WRITTEN = 400;
/** Alibaba's server takes calls on a new connection a moment before its naming service has heard of it. */
const UNKNOWN_CLIENT = -401;
/** Listening again finds a change whose push was lost, and renews a listener that the server dropped. */
const LISTEN_AGAIN_MS = 20_000;

interface WithService {
  serviceInfo?: { groupName?: string; name?: string; hosts?: Host[] | null };
}

/** Nacos 2 and 3. */
class GrpcSession implements Session {
  readonly signal: AbortSignal;
  private readonly connection: GrpcConnection;
  private readonly http: HttpApi;
  private readonly subscribers = new Map<string, { onHosts: (hosts: Host[]) => void; pushes: number }>();
  private readonly configWaiters = new Set<() => void>();

  constructor(
    private readonly options: NacosOptions,
    server: Address,
    private readonly life: AbortController,
  ) {
    this.signal = life.signal;
    this.connection = new GrpcConnection(options, server, life);
    this.http = new HttpApi(options, server, life.signal);
    life.signal.addEventListener('abort', () => this.configWaiters.forEach((wake) => wake()));
  }

  async open(): Promise<this> {
    await Promise.all([
      this.connection.open((push) => this.onPush(push)),
      this.http.withToken(() => Promise.resolve()),
    ]);
    return this;
  }

  get stalledAt(): number {
    return this.connection.stalledAt;
  }

  end(cause: Error): void {
    this.life.abort(cause);
  }

  async list(group: string, pageNo: number, pageSize: number): Promise<string[]> {
    const page = { pageNo, pageSize };
    const answer = await this.naming<{ serviceNames?: string[] | null }>(
      'ServiceListRequest',
      { group, name: '' },
      page,
    );
    return answer.serviceNames ?? [];
  }

  async query(service: ServiceName): Promise<Host[]> {
    const answer = await this.naming<WithService>('ServiceQueryRequest', service, { cluster: '', healthyOnly: false });
    return answer.serviceInfo?.hosts ?? [];
  }

  async subscribe(service: ServiceName, onHosts: (hosts: Host[]) => void): Promise<void> {
    const subscriber = Object.assign(this.subscribers.get(serviceId(service)) ?? { pushes: 0 }, { onHosts });
    const { pushes } = subscriber;
    this.subscribers.set(serviceId(service), subscriber);
    const answer = await this.naming<WithService>('SubscribeServiceRequest', service, {
      subscribe: true,
      clusters: '',
    });
    // A push that overtook the answer may be newer than it. If it is older, another is on its way.
    if (subscriber.pushes === pushes) onHosts(answer.serviceInfo?.hosts ?? []);
  }

  async unsubscribe(service: ServiceName): Promise<void> {
    this.subscribers.delete(serviceId(service));
    await this.naming('SubscribeServiceRequest', service, { subscribe: false, clusters: '' });
  }

  async register(service: ServiceName, hosts: Host[], gone: Host[]): Promise<void> {
    const ephemeral = (host: Host) => ({ ...host, ephemeral: true });
    // Alibaba's server takes this for all of the connection's instances, so the rest are registered again below.
    for (const host of gone) {
      await this.naming('InstanceRequest', service, { type: 'deregisterInstance', instance: ephemeral(host) });
    }
    const instances = hosts.map(ephemeral);
    if (instances.length > 1) {
      await this.naming('BatchInstanceRequest', service, { type: 'batchRegisterInstance', instances });
    } else if (instances.length > 0) {
      await this.naming('InstanceRequest', service, { type: 'registerInstance', instance: instances[0] });
    }
  }

  overwrite(service: ServiceName, host: Host): Promise<void> {
    return this.http.overwrite(service, host);
  }

  async readConfig(dataId: string): Promise<string | undefined> {
    const query = () => this.call<{ content: string }>('ConfigQueryRequest', this.config(dataId));
    try {
      return (await askUntilReady(CONFIG_BEING_WRITTEN, this.signal, query)).content;
    } catch (error) {
      if (error instanceof Refusal && error.code === NO_SUCH_CONFIG) return undefined;
      throw error;
    }
  }

  async writeConfig(dataId: string, content: string, previous = ''): Promise<void> {
    const change = { content, casMd5: md5(previous), additionMap: { type: 'json' } };
    await this.call('ConfigPublishRequest', { ...this.config(dataId), ...change });
  }

  async changedConfigs(known: Map<string, string>): Promise<string[]> {
    let wake!: () => void;
    const pushed = new Promise<void>((resolve) => {
      wake = resolve;
    });
    this.configWaiters.add(wake);
    const timer = setTimeout(wake, LISTEN_AGAIN_MS);
    try {
      const configListenContexts = [...known].map(([dataId, md5]) => ({ ...this.config(dataId), md5 }));
      const { changedConfigs } = await this.call<{ changedConfigs?: { dataId: string }[] | null }>(
        'ConfigBatchListenRequest',
        { listen: true, configListenContexts },
      );
      if (changedConfigs?.length) return changedConfigs.map(({ dataId }) => dataId);
      // The next round's comparison tells which config the push was about.
      await pushed;
      return [];
    } finally {
      clearTimeout(timer);
      this.configWaiters.delete(wake);
    }
  }

  private onPush({ type, body }: Payload): void {
    if (type === 'ConfigChangeNotifyRequest') this.configWaiters.forEach((wake) => wake());
    if (type !== 'NotifySubscriberRequest') return;
    const { groupName: group = '', name = '', hosts } = (body as WithService).serviceInfo ?? {};
    const subscriber = this.subscribers.get(serviceId({ group, name }));
    if (!subscriber) return;
    subscriber.pushes++;
    subscriber.onHosts(hosts ?? []);
  }

  private config(dataId: string) {
    return { dataId, group: this.options.group, tenant: tenantOf(this.options.namespace) };
  }

  private async naming<Body>(type: string, { group, name }: ServiceName, fields: object): Promise<Body> {
    const body = { namespace: this.options.namespace, groupName: group, serviceName: name, ...fields };
    try {
      return await askUntilReady(UNKNOWN_CLIENT, this.signal, () => this.call<Body>(type, body));
    } catch (error) {
      // A client that stays unknown has lost its instances, and only a new connection can register them.
      if (error instanceof Refusal && error.code === UNKNOWN_CLIENT) this.end(error);
      throw error;
    }
  }

  private call<Body>(type: string, body: object): Promise<Body> {
    return this.http.withToken((credentials) => this.connection.call<Body>(type, body, credentials));
  }
}

export function openSession(options: NacosOptions, server: Address, life: AbortController): Promise<Session> {
  return new GrpcSession(options, server, life).open();
}
