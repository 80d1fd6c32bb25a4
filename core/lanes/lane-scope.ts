import { hasPathPrefix, hostMatches } from '../request-values.js';
import { pathText } from './request-text.js';
import type { LaneRoute } from './resources.js';

function hostRank({ host }: LaneRoute): number {
  if (host === undefined) return 0;
  return host.startsWith('*') ? 1 : 2;
}

/** An exact host comes before a wildcard, and that before none; then the longer path comes first. */
function bySpecificity(a: LaneRoute, b: LaneRoute): number {
  return hostRank(b) - hostRank(a) || (b.pathPrefix?.length ?? 0) - (a.pathPrefix?.length ?? 0);
}

/** A lane's routes in the order that they are tried, with hosts in lower case and paths as text. */
export function orderedRoutes<Route extends LaneRoute>(routes: readonly Route[]): Route[] {
  const comparable = (route: Route) => ({
    ...route,
    host: route.host?.toLowerCase(),
    pathPrefix: route.pathPrefix && pathText(route.pathPrefix),
  });
  return routes.map(comparable).sort(bySpecificity);
}

export function coversHost(route: LaneRoute, host: string): boolean {
  return route.host === undefined || hostMatches(host, route.host);
}

/** The first of `orderedRoutes` that holds a request. `path` is as `pathText` gives it. */
export function routeFor<Route extends LaneRoute>(routes: Route[], host: string, path: string): Route | undefined {
  return routes.find((route) => coversHost(route, host) && hasPathPrefix(path, route.pathPrefix ?? '/'));
}
