import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../core/address.js';
import type { FieldProblem } from '../../core/lanes/field-problem.js';
import { DataPlane } from '../data-plane.js';
import type { DataPlaneOptions } from '../data-plane.js';
import { attachPlugins } from '../plugins/at-gateway.js';
import type { Exchange } from '../proxy/exchange.js';
import { Listener } from '../proxy/listener.js';
import { Flow } from '../routing/flow.js';
import { ingressRules } from './ingress.js';
import type { IngressRoute } from './ingress.js';
import { admit, routePath } from './request-path.js';
import type { PluginsFor } from './request-path.js';
import { RouteTable } from './route-table.js';
import { Objects } from './sources/objects.js';
import type { Source } from './sources/objects.js';
import { RouteFiles } from './sources/route-files.js';

export interface GatewayOptions extends DataPlaneOptions {
  listen: Address;
  /** A file or directory of manifests. */
  routes: string;
}

/** The way into the mesh: Ingress routing and lane entry. */
export class Gateway {
  readonly plane: DataPlane;
  readonly listener: Listener;
  /** What `--routes` or the API server holds, Secrets and Plugins included. */
  readonly objects = new Objects();
  private readonly source: Source;
  private table = new RouteTable<IngressRoute>([]);
  private pluginsFor: PluginsFor = () => ({});

  private constructor(private readonly options: GatewayOptions) {
    this.plane = new DataPlane(options, () => true);
    this.listener = new Listener({ limits: options.limits, handle: (exchange) => this.handle(exchange) });
    this.source = new RouteFiles(options.routes, options.namespace);
    this.objects.onChange(() => this.load());
  }

  static async start(options: GatewayOptions): Promise<Gateway> {
    const gateway = new Gateway(options);
    attachPlugins(gateway, options.namespace);
    await gateway.source.start(gateway.objects);
    await gateway.plane.start({ listen: [gateway.listener, options.listen] });
    return gateway;
  }

  /** Call it again whenever the plugins change: each route asks for its stages anew at its next request. */
  usePlugins(pluginsFor: PluginsFor): void {
    this.pluginsFor = pluginsFor;
    this.load();
  }

  async stop(): Promise<void> {
    const { drainDelayMs, drainTimeoutMs } = this.options;
    this.plane.stopping = this.listener.draining = true;
    await sleep(Math.min(drainDelayMs, drainTimeoutMs));
    await this.listener.close(Math.max(drainTimeoutMs - drainDelayMs, 0));
    await this.source.stop();
    await this.plane.close();
  }

  private load(): void {
    const rules = this.objects.all('Ingress').flatMap((object) => {
      const problems: FieldProblem[] = [];
      const found = ingressRules(object, problems);
      if (problems.length > 0) this.source.report(object, problems);
      return found;
    });
    this.table = new RouteTable(rules);
  }

  private handle(exchange: Exchange): void {
    const flow = new Flow(exchange, 'gateway');
    this.plane.observe(flow);
    const route = admit(flow, this.table);
    (route.handler ??= routePath(route, this.plane.catalog, this.pluginsFor(route.name)))(flow);
  }
}
