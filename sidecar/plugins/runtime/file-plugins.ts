import { formatPath } from '../../../core/schema/field-problem.js';
import { API_VERSION } from '../../../core/lanes/resources.js';
import type { Plugin } from '../../../core/lanes/resources.js';
import { resourceKey } from '../../../core/lanes/resource-key.js';
import { isMeantAsResource, validateResource } from '../../../core/lanes/validate-resource.js';
import type { Manifest } from '../../../core/manifests/manifest.js';
import type { Declared } from './host.js';

/**
 * The Plugins in `--routes`. One with a mistake keeps the targets that it had `before`. If it is new, there is no
 * telling what it was meant for, so it stands for its whole namespace: a protective one must not leave a gap.
 */
export function filePlugins(manifests: readonly Manifest[], fallback: string, before: readonly Declared[]): Declared[] {
  return manifests
    .filter(({ object }) => isMeantAsResource(object))
    .map((manifest): Declared => {
      const { file, textAt: sourceText } = manifest;
      const { resource, problems } = validateResource(manifest.object, { namespace: fallback, sourceText });
      if (resource?.kind === 'Plugin') return { resource, fromFile: true, sourceText };

      const standIn: Plugin = {
        apiVersion: API_VERSION,
        kind: 'Plugin',
        metadata: { name: manifest.name, namespace: manifest.namespace || fallback },
        spec: { type: sourceText(['spec', 'type']) ?? '', config: {} },
      };
      const earlier = before.find((one) => resourceKey(one.resource) === resourceKey(standIn));
      const mistakes = problems.map(({ path, message }) => `${formatPath(path)}: ${message}`).join('; ');
      return { resource: earlier?.resource ?? standIn, fromFile: true, problem: `${file}: ${mistakes}` };
    });
}
