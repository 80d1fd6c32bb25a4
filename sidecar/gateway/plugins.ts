import type { Plugin } from '../../core/lanes/resources.js';
import type { Manifest } from '../../core/manifests/manifest.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import type { PluginsFor, PluginStages } from './request-path.js';
import type { Objects } from './sources/objects.js';
import { fail } from '../proxy/failure.js';
import type { RouteName, Stage } from '../routing/flow.js';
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

  // The table is asked at each stage, because a request may wait in between while its plugins are replaced.
  const stages = (route: RouteName): Required<PluginStages> => ({
    beforeRouting: (next) => (flow) => {
      plugins.table?.forRoute(route)?.beforeRouting(flow);
      next(flow);
    },
    beforeUpstream: (next) => (flow) => {
      const chain = plugins.table?.forRoute(route);
      if (chain) chain.run(flow, next);
      else next(flow);
    },
  });
  const settled: PluginsFor = (route) => (plugins.table?.forRoute(route) ? stages(route) : {});

  // A file can bring a route together with the plugin that protects it, and the route is ready first.
  const waiting: PluginsFor = (route) => {
    const { beforeRouting, beforeUpstream } = stages(route);
    const whenBuilt: Stage = (next) => (flow) => {
      Promise.resolve(building)
        .then(() => beforeRouting(next)(flow))
        .catch((error: unknown) => fail(flow.exchange, error));
    };
    return { beforeRouting: whenBuilt, beforeUpstream };
  };

  const read = async (manifests: Manifest[], before: Promise<Declared[]>) =>
    (await import('../plugins/runtime/file-plugins.js')).filePlugins(manifests, namespace, await before);

  plugins.serve({
    name: 'gateway',
    takes: isForGateway,
    fromFiles: () => fromFiles,
    secret: (owner, name, key) => objects.secret(owner, name)?.get(key)?.toString(),
    use: () => gateway.usePlugins(building ? waiting : settled),
  });
  objects.onChange((kinds) => {
    if (kinds.has('Plugin')) {
      fromFiles = read(objects.pluginManifests, fromFiles);
      configuration.rebuildPlugins();
      const built = configuration.settled().then(() => {
        if (building !== built) return;
        building = undefined;
        gateway.usePlugins(settled);
      });
      building = built;
      gateway.usePlugins(waiting);
    } else if (kinds.has('Secret')) {
      configuration.rebuildPlugins();
    }
  });
}
