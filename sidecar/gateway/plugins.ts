import type { Plugin } from '../../core/lanes/resources.js';
import type { Manifest } from '../../core/manifests/manifest.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import type { PluginsFor } from './request-path.js';
import type { Objects } from './sources/objects.js';
import { whenKnown } from './stages/when-known.js';
import type { Declared } from '../plugins/runtime/host.js';

interface Gateway {
  plane: DataPlane;
  objects: Objects;
  usePlugins(pluginsFor: PluginsFor): void;
}

function isForGateway({ spec: { targets } }: Plugin): boolean {
  return Boolean(targets?.ingresses ?? targets?.hosts ?? !targets?.services);
}

/** Runs the Plugins of the store and of `--routes` at a gateway. Call it before the gateway's source starts. */
export function attachPlugins(gateway: Gateway, namespace: string): void {
  const { objects, plane } = gateway;
  const { plugins } = plane;
  const { configuration } = plane.catalog;
  let fromFiles: Promise<Declared[]> = Promise.resolve([]);
  /** Set while Plugins from files are being built. */
  let building: Promise<void> | undefined;

  // Every route asks the table at each stage, because a request may wait in between while lanes and plugins change.
  gateway.usePlugins((route) => ({
    beforeRouting: (next) => (flow) => {
      const goOn = () => {
        plugins.table?.forRoute(route)?.beforeRouting(flow);
        next(flow);
      };
      // A file can bring a route together with the plugin that protects it, and the route is ready first.
      if (building) whenKnown(flow, building, goOn);
      else goOn();
    },
    beforeUpstream: (next) => (flow) => {
      const chain = plugins.table?.forRoute(route);
      if (chain) chain.run(flow, next);
      else next(flow);
    },
  }));

  const read = async (manifests: Manifest[], before: Promise<Declared[]>) =>
    (await import('../plugins/runtime/file-plugins.js')).filePlugins(manifests, namespace, await before);

  plugins.serve({
    name: 'gateway',
    takes: isForGateway,
    fromFiles: () => fromFiles,
    secret: (owner, name, key) => objects.secret(owner, name)?.get(key)?.toString(),
  });
  objects.onChange((kinds) => {
    if (kinds.has('Plugin')) {
      fromFiles = read(objects.pluginManifests, fromFiles);
      configuration.rebuildPlugins();
      const built = configuration.settled().then(() => {
        if (building === built) building = undefined;
      });
      building = built;
    } else if (kinds.has('Secret')) {
      configuration.rebuildPlugins();
    }
  });
}
