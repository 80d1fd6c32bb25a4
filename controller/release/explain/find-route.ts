import { Entry } from '../../../core/lanes/entry.js';
import { UserError } from '../../../core/user-error.js';
import { chooseCanary } from '../../../sidecar/gateway/routes/choose.js';
import type { Route } from '../../../sidecar/gateway/routes/route.js';
import { HTTP_LISTENER } from '../../../sidecar/gateway/routes/route-table.js';
import type { RouteTable } from '../../../sidecar/gateway/routes/route-table.js';
import { Failure } from '../../../sidecar/proxy/failure.js';
import type { RequestHead } from '../../../sidecar/proxy/message.js';
import type { Catalog } from '../../../sidecar/routing/catalog.js';
import type { RouteFinder } from './explain-request.js';

type RouteReader = (path: string, catalog: Catalog) => Promise<RouteTable>;

function routeOf(request: RequestHead, routes: RouteTable, path: string): Route {
  try {
    const route = routes.find(request, HTTP_LISTENER);
    if (!route) throw new Failure(404, 'no-route', `no route in ${path} matches this host and path`);
    if (route.closedBecause !== undefined) {
      throw new Failure(503, 'closed', `Ingress ${route.name.ingress} has a mistake; see lanemesh validate`);
    }
    return route;
  } catch (error) {
    throw error instanceof Failure ? new UserError(`the gateway answers ${error.status}: ${error.message}`) : error;
  }
}

/** Looks requests up in the gateway's own routes, which `readRoutes` reads afresh from `path` each time. */
export function routeFinder(path: string, readRoutes: RouteReader): RouteFinder {
  return async (request, catalog) => {
    const route = routeOf(request, await readRoutes(path, catalog), path);
    const canary = chooseCanary(route, request);
    const { backends } = canary ?? route;
    const [backend] = backends;
    if (!backend) throw new UserError('the gateway answers by itself: the route has no backend');

    const { upstream } = backend;
    const pinned = upstream.baseTag || backend.stages.lane;
    const sharesWithCanary = !canary && route.canaries?.some(({ share }) => share > 0);
    const how = [
      `It enters through the gateway at ${upstream.service}, by Ingress ${canary?.name ?? route.name.ingress}.`,
    ];
    if (pinned) how.push(`That route puts every request in ${pinned}.`);
    if (sharesWithCanary || backends.length > 1) {
      how.push("A share of this route's requests goes to other backends, which are not shown.");
    }
    const entry = pinned ? new Entry([], upstream.lanes.byTag) : upstream.lanes.gateway;
    return { upstream, entry, pinned, how: how.join(' ') };
  };
}
