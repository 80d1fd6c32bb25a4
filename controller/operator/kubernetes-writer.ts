import { isDeepStrictEqual } from 'node:util';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { apiPath } from '../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { isMapping } from '../../core/schema/field-problem.js';
import { API_VERSION } from '../../core/lanes/resources.js';
import { validateResource } from '../../core/lanes/validate-resource.js';
import { refuseUnseen } from '../release/changes/lane-writer.js';
import type { LaneWriter } from '../release/changes/lane-writer.js';

/** The JSON merge patch from one value to another. */
function mergePatch(from: unknown, to: unknown): unknown {
  if (!isMapping(from) || !isMapping(to)) return to ?? null;
  const changed = Object.keys({ ...from, ...to }).filter((key) => !isDeepStrictEqual(from[key], to[key]));
  return Object.fromEntries(changed.map((key) => [key, mergePatch(from[key], to[key])]));
}

/** Writes the custom resources, and only the fields that changed, so the rest stay their manager's. */
export function kubernetesWriter(api: KubernetesApi): LaneWriter {
  return {
    async save(lane, seen) {
      const { namespace, name } = lane.metadata;
      const path = apiPath(API_VERSION, 'lanes', { namespace, name });
      const current = await api.find<KubernetesObject>(path);
      refuseUnseen(name, current && (validateResource(current).resource?.spec ?? {}), seen);
      if (current) {
        const { resourceVersion } = current.metadata;
        await api.patch(path, { metadata: { resourceVersion }, spec: mergePatch(seen, lane.spec) });
      } else {
        await api.create(apiPath(API_VERSION, 'lanes', { namespace }), { ...lane, metadata: { namespace, name } });
      }
    },
    remove: ({ metadata: { namespace, name } }) => api.delete(apiPath(API_VERSION, 'lanes', { namespace, name })),
  };
}
