import { serviceKey } from '../../core/lanes/tag.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import type { Identity } from './identity.js';
import type { Chain } from '../plugins/runtime/chain.js';
import { storedPlugins } from '../plugins/runtime/loader.js';

/** `chain` is set while some Plugin names the sidecar's service. */
export interface SidecarPlugins {
  chain: Chain | undefined;
}

export function sidecarPlugins({ catalog, plugins }: DataPlane, self: Identity): SidecarPlugins {
  const current: SidecarPlugins = { chain: undefined };
  const own = serviceKey(self.namespace, self.service);
  plugins.serve({
    name: [self.namespace, self.service.toLowerCase(), self.tag].filter(Boolean).join('+'),
    use: (table) => (current.chain = table?.forService()),
  });
  catalog.onResources((resources) =>
    plugins.set(
      storedPlugins(
        resources,
        ({ metadata, spec }) =>
          spec.targets?.services?.some((name) => serviceKey(metadata.namespace, name) === own) ?? false,
      ),
    ),
  );
  return current;
}
