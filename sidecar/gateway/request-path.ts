// The way of a request through the gateway, top to bottom.
import { BASE } from '../../core/lanes/tag.js';
import { Failure } from '../proxy/failure.js';
import { isGrpc } from '../proxy/message.js';
import { stampLane } from '../routing/carriers.js';
import type { Catalog } from '../routing/catalog.js';
import type { Flow, Handler, RouteName, Stage } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import { enterLane } from '../routing/lane-entry.js';
import { markForwarded } from './forwarded.js';
import type { IngressRoute } from './ingress.js';
import type { RouteTable } from './route-table.js';

/** The two places where plugins run. A stage is joined once for each backend of the route, canaries included. */
export interface PluginStages {
  /** May set headers that canaries look at, change the path or Host, or pin `flow.lane` to a tag or to `base`. */
  beforeRouting?: Stage;
  /** `flow.lane` and `flow.backend` are known. May answer by itself. */
  beforeUpstream?: Stage;
}

export type PluginsFor = (route: RouteName) => PluginStages;

function join(stages: (Stage | undefined)[], last: Handler): Handler {
  return stages.reduceRight<Handler>((next, stage) => stage?.(next) ?? next, last);
}

/** What every request goes through, up to its route. */
export function admit(flow: Flow, table: RouteTable<IngressRoute>): IngressRoute {
  const { request } = flow.exchange;
  if (request.method === 'CONNECT') throw new Failure(501, 'connect', 'the gateway opens no tunnels');
  flow.client = flow.exchange.peer.remote.host;
  markForwarded(flow.exchange);
  const route = table.match(request.authority, request.target);
  if (!route) throw new Failure(404, 'no-route', 'no route matches this host and path');
  flow.route = route.name;
  return route;
}

export function routePath(route: IngressRoute, catalog: Catalog, plugins: PluginStages): Handler {
  const { namespace } = route.name;
  const laneEntry: Stage = (next) => (flow) => {
    const target = catalog.service(namespace, route.service);
    flow.namespace = target.namespace;
    flow.service = target.service;
    flow.backend = `${namespace}/${route.service}`;
    if (flow.lane === '') enterLane(flow, target.lanes.gateway);
    else stampLane(flow.exchange.request.headers, (flow.lane = flow.lane === BASE ? '' : flow.lane));
    next(flow);
  };
  return join([plugins.beforeRouting, laneEntry, plugins.beforeUpstream], (flow) => {
    const protocol = isGrpc(flow.exchange.request) ? 'http2' : 'http1';
    forward(flow, catalog.service(namespace, route.service), { protocol });
  });
}
