import type { Catalog } from '../routing/catalog.js';
import { Services } from './discovery/services.js';
import { UpstreamCache } from './discovery/upstream-cache.js';
import { IngressTranslator } from './ingress/translator.js';
import { RouteTable } from './routes/route-table.js';
import { FileSource } from './sources/file-source.js';
import { Objects } from './sources/objects.js';

/** The routes that `lanemesh gateway --routes PATH` would have now. Their backends find instances in `catalog`. */
export async function readRoutes(path: string, catalog: Catalog): Promise<RouteTable> {
  const objects = new Objects();
  const files = new FileSource(path, catalog.namespace);
  await files.start(objects);
  await files.stop();
  const upstreams = new UpstreamCache({ catalog, objects, services: new Services(objects, files.knowsPods) }, 1);
  const routes = new RouteTable();
  routes.update(new IngressTranslator(objects, upstreams).translate());
  return routes;
}
