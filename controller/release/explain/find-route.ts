import { Entry } from '../../../core/lanes/entry.js';
import { UserError } from '../../../core/user-error.js';
import { chooseCanary } from '../../../sidecar/gateway/ingress/annotations/canary.js';
import { arrange } from '../../../sidecar/gateway/ingress/arrange.js';
import { Services } from '../../../sidecar/gateway/discovery/services.js';
import { UpstreamCache } from '../../../sidecar/gateway/discovery/upstream-cache.js';
import { ingressesIn } from '../../../sidecar/gateway/sources/mistake-log.js';
import { normalise } from '../../../sidecar/gateway/matching/normalise.js';
import type { Branch, Route } from '../../../sidecar/gateway/routes/route.js';
import { Routes } from '../../../sidecar/gateway/routes/route-table.js';
import { Objects } from '../../../sidecar/gateway/sources/objects.js';
import { FileSource } from '../../../sidecar/gateway/sources/file-source.js';
import { Failure } from '../../../sidecar/proxy/failure.js';
import type { RequestHead } from '../../../sidecar/proxy/message.js';
import type { Catalog } from '../../../sidecar/routing/catalog.js';
import { Flow } from '../../../sidecar/routing/flow.js';
import type { RouteFinder } from './explain-request.js';

async function routeOf(path: string, request: RequestHead, catalog: Catalog): Promise<Route> {
  const objects = new Objects();
  const files = new FileSource(path, catalog.namespace);
  await files.start(objects);
  await files.stop();
  const routes = new Routes(new UpstreamCache({ catalog, objects, services: new Services(objects, false) }, 1));
  routes.update(arrange(ingressesIn(objects), true));
  try {
    const route = routes.match(request, normalise(request));
    if (!route) throw new Failure(404, 'no-route', `no route in ${path} matches this host and path`);
    if (route.closed)
      throw new Failure(503, 'closed', `Ingress ${route.name.ingress} has a mistake; see lanemesh validate`);
    return route;
  } catch (error) {
    throw error instanceof Failure ? new UserError(`the gateway answers ${error.status}: ${error.message}`) : error;
  }
}

/** The canary Ingress whose rule takes the request, or else the main one. Weights are left out. */
function branchOf({ main, canaries }: Route, request: RequestHead): Branch {
  let chosen = main;
  const candidates = canaries.map((branch) => ({
    rules: branch.rule.ingress.settings.canary?.rules ?? [],
    share: 0,
    available: () => branch.legs.some(({ backend }) => !backend.target.empty),
    handler: () => void (chosen = branch),
  }));
  chooseCanary(() => undefined, candidates)(new Flow({ request } as never, 'gateway'));
  return chosen;
}

/** Looks requests up in the gateway's own routes. The manifests are read afresh each time. */
export function routeFinder(path: string): RouteFinder {
  return async (request, catalog) => {
    const route = await routeOf(path, request, catalog);
    const { rule, legs } = branchOf(route, request);
    const { target, settings } = legs[0]!.backend;
    const pinned = target.baseTag || settings.headerControl?.lane;
    const weighted = rule === route.main.rule && route.canaries.some((one) => one.rule.ingress.settings.canary?.share);
    const how = [
      `It enters through the gateway at ${target.service}, by Ingress ${rule.ingress.name}.`,
      pinned && `That route puts every request in ${pinned}.`,
      (weighted || legs.length > 1) && "A share of this route's requests goes to other backends, which are not shown.",
    ];
    const entry = pinned ? new Entry([], target.lanes.byTag) : target.lanes.gateway;
    return { target, entry, pinned, how: how.filter(Boolean).join(' ') };
  };
}
