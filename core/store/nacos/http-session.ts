import { createRequire } from 'node:module';
import { formatAddress } from '../../address.js';
import type { Address } from '../../address.js';
import { log } from '../../log.js';
import { CALL_TIMEOUT_MS, HttpApi } from './http-api.js';
import type { HttpRequest } from './http-api.js';
import type { NacosOptions } from './nacos-url.js';
import { askUntilReady, md5, pause, Refusal, serviceId, tenantOf } from './session.js';
import type { Host, ServiceName, Session } from './session.js';

/** The layer of the `nacos` package that speaks the v1 naming API. */
interface NamingProxy {
  getServiceList(page: number, pageSize: number, group: string): Promise<{ data?: string[] | null }>;
  queryList(service: string, clusters: string, udpPort: number, healthyOnly: boolean): Promise<string>;
  registerService(service: string, group: string, instance: object): Promise<string>;
  deregisterService(service: string, instance: object): Promise<string>;
  sendBeat(beat: object): Promise<number>;
}

// The package's clients, above that layer, take unauthenticated pushes on every interface, hide outages, and answer
// from a stale cache. Its config client also accepts any certificate and cannot compare and swap.
const require = createRequire(createRequire(import.meta.url).resolve('nacos'));
const NamingProxy = require('nacos-naming/lib/naming/proxy') as new (options: object) => NamingProxy;

const BEAT_MS = 3000;
const POLL_MS = 1000;
/** With many services, polling slows down to stay within one request in this time. */
const POLL_GAP_MS = 40;
const LONG_POLL_MS = 20_000;
const CONFIG_BEING_WRITTEN = 409;
const UNKNOWN_INSTANCE = /"code"\s*:\s*20404/;

/** The v1 HTTP API: instances are kept alive by heartbeats, and services are polled. */
class HttpSession implements Session {
  readonly signal: AbortSignal;
  private readonly http: HttpApi;
  private readonly subscribers = new Map<string, { service: ServiceName; onHosts: (hosts: Host[]) => void }>();
  private readonly registered = new Map<string, { service: ServiceName; hosts: Host[] }>();
  private beating: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly options: NacosOptions,
    private readonly server: Address,
    private readonly life: AbortController,
  ) {
    this.signal = life.signal;
    this.http = new HttpApi(options, server, life.signal);
  }

  async open(): Promise<this> {
    await this.list(this.options.group, 1, 1).catch((error: unknown) => {
      const gone = error instanceof Refusal && [404, 410, 501].includes(error.code);
      throw gone ? new Error(`${error.message}; Nacos 3.2 and later have no v1 API, so use nacos://`) : error;
    });
    void this.poll();
    void this.beat();
    return this;
  }

  end(cause: Error): void {
    this.life.abort(cause);
  }

  async list(group: string, page: number, pageSize: number): Promise<string[]> {
    return (await this.naming((proxy) => proxy.getServiceList(page, pageSize, group))).data ?? [];
  }

  async query(service: ServiceName): Promise<Host[]> {
    const text = await this.naming((proxy) => proxy.queryList(serviceId(service), '', 0, false)).catch(unlessNotFound);
    return (JSON.parse(text ?? '{}') as { hosts?: Host[] | null }).hosts ?? [];
  }

  async subscribe(service: ServiceName, onHosts: (hosts: Host[]) => void): Promise<void> {
    this.subscribers.delete(serviceId(service));
    try {
      onHosts(await this.query(service));
    } finally {
      this.subscribers.set(serviceId(service), { service, onHosts });
    }
  }

  unsubscribe(service: ServiceName): Promise<void> {
    this.subscribers.delete(serviceId(service));
    return Promise.resolve();
  }

  async register(service: ServiceName, hosts: Host[], gone: Host[]): Promise<void> {
    const id = serviceId(service);
    if (hosts.length > 0) this.registered.set(id, { service, hosts });
    else this.registered.delete(id);
    // A heartbeat that arrives after the deregistration would register the instance again.
    await this.beating;
    for (const host of gone) await this.naming((proxy) => proxy.deregisterService(id, host));
    for (const host of hosts) await this.registerHost(service, host);
  }

  overwrite(service: ServiceName, host: Host): Promise<void> {
    return this.http.overwrite(service, host);
  }

  readConfig(dataId: string): Promise<string | undefined> {
    const query = () => this.call({ method: 'GET', path: '/v1/cs/configs', query: this.config(dataId) });
    return askUntilReady(CONFIG_BEING_WRITTEN, this.signal, query).catch(unlessNotFound);
  }

  async writeConfig(dataId: string, content: string, previous = ''): Promise<void> {
    const form = { ...this.config(dataId), content, type: 'json' };
    const answer = await this.call({
      method: 'POST',
      path: '/v1/cs/configs',
      form,
      headers: { casMd5: md5(previous) },
    });
    if (answer.trim() === 'false') throw new Refusal(500, `the server did not store ${dataId}`);
  }

  /** This call is always open, which is also how a restart between two polls is noticed. */
  async changedConfigs(known: Map<string, string>): Promise<string[]> {
    const { group, tenant } = this.config('');
    const lines = [...known].map(([dataId, md5]) => [dataId, group, md5, ...(tenant ? [tenant] : [])].join('\x02'));
    const answer = await this.call({
      method: 'POST',
      path: '/v1/cs/configs/listener',
      query: { tenant },
      form: { 'Listening-Configs': `${lines.join('\x01')}\x01` },
      headers: { 'Long-Pulling-Timeout': String(LONG_POLL_MS) },
      timeoutMs: LONG_POLL_MS + CALL_TIMEOUT_MS,
    });
    const changed = decodeURIComponent(answer).split('\x01');
    return [...known.keys()].filter((dataId) => changed.some((line) => line.startsWith(`${dataId}\x02`)));
  }

  private async poll(): Promise<void> {
    while (await pause(Math.max(0, POLL_MS - this.subscribers.size * POLL_GAP_MS), this.signal)) {
      for (const [id, subscriber] of [...this.subscribers]) {
        if (!(await pause(POLL_GAP_MS, this.signal))) return;
        try {
          const hosts = await this.query(subscriber.service);
          if (this.subscribers.get(id) === subscriber) subscriber.onHosts(hosts);
        } catch (error) {
          log.debug('cannot poll a service', { service: id, error });
        }
      }
    }
  }

  private async beat(): Promise<void> {
    while (await pause(BEAT_MS, this.signal)) {
      const beats = [...this.registered].flatMap(([serviceName, { service, hosts }]) =>
        hosts.map(async (host) => {
          const { ip, port, weight, metadata, clusterName: cluster } = host;
          // Without the parameter, r-nacos moves the instance to the default cluster.
          const answer = await this.naming(
            async (proxy, exchange) => {
              await proxy.sendBeat({ serviceName, ip, port, cluster, weight, metadata, scheduled: false });
              return exchange.answer;
            },
            { clusterName: cluster },
          );
          if (UNKNOWN_INSTANCE.test(answer)) await this.registerHost(service, host);
        }),
      );
      this.beating = Promise.allSettled(beats);
      await this.beating;
    }
  }

  private registerHost(service: ServiceName, host: Host): Promise<string> {
    // The package sends only the older spelling, `enable`.
    const disabled: Record<string, string> = host.enabled ? {} : { enabled: 'false' };
    return this.naming(
      (proxy) => proxy.registerService(serviceId(service), service.group, { ...host, ephemeral: true }),
      disabled,
    );
  }

  /** Makes one call through the package. It is given no password, which it would put in the URL and in its errors. */
  private async naming<Result>(
    use: (proxy: NamingProxy, exchange: { answer: string }) => Promise<Result>,
    extraQuery: Record<string, string> = {},
  ) {
    const exchange: { answer: string; failure?: unknown } = { answer: '' };
    const request = async (
      url: string,
      sent: Required<Pick<HttpRequest, 'method' | 'headers'>> & { data: Record<string, string> },
    ) => {
      const path = url.slice(url.indexOf('/v1/ns/'));
      const headers = { ...sent.headers, 'Accept-Encoding': 'identity' };
      exchange.answer = await this.call({ method: sent.method, path, query: { ...sent.data, ...extraQuery }, headers });
      return { status: 200, data: exchange.answer };
    };
    const proxy = new NamingProxy({
      serverList: [formatAddress(this.server)],
      namespace: this.options.namespace,
      httpclient: { request },
      // The package logs the cause of a failure, and throws an error without it.
      logger: {
        info: () => undefined,
        error: () => undefined,
        warn: (error: unknown) => {
          exchange.failure = error;
        },
      },
    });
    try {
      return await use(proxy, exchange);
    } catch (error) {
      throw exchange.failure ?? error;
    }
  }

  private config(dataId: string) {
    return { dataId, group: this.options.group, tenant: tenantOf(this.options.namespace) };
  }

  private async call(request: HttpRequest): Promise<string> {
    try {
      return await this.http.call(request);
    } catch (error) {
      // These answers come from a load balancer whose server is down.
      if (!(error instanceof Refusal) || [502, 503, 504].includes(error.code)) this.life.abort(error);
      throw error;
    }
  }
}

function unlessNotFound(error: unknown): undefined {
  if (error instanceof Refusal && error.code === 404) return undefined;
  throw error;
}

export function openSession(options: NacosOptions, server: Address, life: AbortController): Promise<Session> {
  return new HttpSession(options, server, life).open();
}
