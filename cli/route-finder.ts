import type { RouteFinder } from '../controller/release/explain/explain-request.js';

/** For a command's `--routes`. The gateway's code is loaded only when that flag is given. */
export async function loadRouteFinder(routes: string | undefined): Promise<RouteFinder | undefined> {
  if (routes === undefined) return undefined;
  const { routeFinder } = await import('../controller/release/explain/find-route.js');
  const { readRoutes } = await import('../sidecar/gateway/read-routes.js');
  return routeFinder(routes, readRoutes);
}
