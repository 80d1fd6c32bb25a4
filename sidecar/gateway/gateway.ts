import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import { formatProblems, refuseProblems } from '../../core/manifests/problem.js';
import type { Problem } from '../../core/manifests/problem.js';
import { readManifests } from '../../core/manifests/read-manifests.js';
import { watchFolders } from '../../core/store/watch-folders.js';
import { DataPlane } from '../data-plane.js';
import type { DataPlaneOptions } from '../data-plane.js';
import type { Exchange } from '../proxy/exchange.js';
import { Failure } from '../proxy/failure.js';
import { Listener } from '../proxy/listener.js';
import { isGrpc } from '../proxy/message.js';
import { Flow } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import { enterLane } from '../routing/lane-entry.js';
import { markForwarded } from './forwarded.js';
import { ingressRules } from './ingress.js';
import type { IngressRoute } from './ingress.js';
import { RouteTable } from './route-table.js';

export interface GatewayOptions extends DataPlaneOptions {
  listen: Address;
  /** A file or directory of manifests. */
  routes: string;
}

const HTTP1 = { protocol: 'http1' } as const;
const HTTP2 = { protocol: 'http2' } as const;

/** The way into the mesh: Ingress routing and lane entry. */
export class Gateway {
  readonly plane: DataPlane;
  readonly listener: Listener;
  private table = new RouteTable<IngressRoute>([]);
  private stopWatching: (() => void) | undefined;

  private constructor(private readonly options: GatewayOptions) {
    this.plane = new DataPlane(options, () => true);
    this.listener = new Listener({ limits: options.limits, handle: (exchange) => this.handle(exchange) });
  }

  static async start(options: GatewayOptions): Promise<Gateway> {
    const gateway = new Gateway(options);
    refuseProblems(await gateway.load());
    await gateway.plane.start({ listen: [gateway.listener, options.listen] });
    let reported = '';
    gateway.stopWatching = watchFolders([options.routes, dirname(options.routes)], async () => {
      const problems = formatProblems(await gateway.load());
      if (problems && problems !== reported)
        log.error('the routes have mistakes; the last good ones stay', { problems });
      reported = problems;
    });
    return gateway;
  }

  async stop(): Promise<void> {
    const { drainDelayMs, drainTimeoutMs } = this.options;
    this.plane.stopping = this.listener.draining = true;
    await sleep(Math.min(drainDelayMs, drainTimeoutMs));
    await this.listener.close(Math.max(drainTimeoutMs - drainDelayMs, 0));
    this.stopWatching?.();
    await this.plane.close();
  }

  private async load(): Promise<Problem[]> {
    const { manifests, problems } = await readManifests([this.options.routes], { recursive: true });
    const rules = manifests
      .filter(({ kind }) => kind === 'Ingress')
      .flatMap((manifest) => ingressRules(manifest, this.options.namespace, problems));
    if (problems.length === 0) this.table = new RouteTable(rules);
    return problems;
  }

  private handle(exchange: Exchange): void {
    const { request } = exchange;
    const flow = new Flow(exchange, 'gateway');
    this.plane.observe(flow);
    if (request.method === 'CONNECT') throw new Failure(501, 'connect', 'the gateway opens no tunnels');
    const route = this.table.match(request.authority, request.target);
    if (!route) throw new Failure(404, 'no-route', 'no route matches this host and path');
    const target = this.plane.catalog.service(route.name.namespace, route.service);
    flow.route = route.name;
    flow.namespace = target.namespace;
    flow.service = target.service;
    enterLane(flow, target.lanes.gateway);
    markForwarded(exchange);
    forward(flow, target, isGrpc(request) ? HTTP2 : HTTP1);
  }
}
