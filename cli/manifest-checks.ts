import type { Manifest } from '../core/manifests/manifest.js';
import type { Problem } from '../core/manifests/problem.js';
import type { PluginCheck } from '../core/manifests/resource-set.js';

/** Checks that live in the data plane, which `core/` may not import. Each should load its code only when it runs. */
export interface ManifestChecks {
  /** Run by `apply` and `validate` on each Plugin. */
  plugin?: PluginCheck;
  /** Run by `validate` on all the objects of these kinds together, since they name one another. */
  routes: {
    kinds: readonly string[];
    check(manifests: Manifest[], namespace: string, crossNamespaceSecrets: boolean): Promise<Problem[]>;
  };
}

export const manifestChecks: ManifestChecks = {
  plugin: async (plugin, sourceText) =>
    (await import('../sidecar/plugins/runtime/check-plugin.js')).checkPlugin(plugin, { sourceText }),
  routes: {
    kinds: ['Ingress', 'Service', 'EndpointSlice', 'Secret'],
    check: async (...args) => (await import('../sidecar/gateway/check-manifests.js')).checkManifests(...args),
  },
};
