import { isDeepStrictEqual } from 'node:util';
import type { Admit } from '../../core/kubernetes/admission.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { checkResources } from '../../core/lanes/check-resources.js';
import type { FieldProblem } from '../../core/schema/field-problem.js';
import type { Resource } from '../../core/lanes/resources.js';
import type { PluginCheck } from '../../core/manifests/resource-set.js';
import { UserError } from '../../core/user-error.js';
import { describeProblem, readResource, resourcePath } from './custom-resources.js';
import type { CustomResource } from './custom-resources.js';

function refuse(problems: FieldProblem[]): void {
  if (problems.length > 0) throw new UserError(problems.map(describeProblem).join('\n'));
}

/** From the API server and not a cache, which may not yet hold the lane that came just before in the same file. */
async function lanesAndGroups(api: Pick<KubernetesApi, 'get'>, namespace: string): Promise<Resource[]> {
  const lists = await Promise.all(
    (['LaneGroup', 'Lane'] as const).map((kind) =>
      api.get<{ items: CustomResource[] }>(resourcePath(kind, { namespace })),
    ),
  );
  const readings = await Promise.all(lists.flatMap(({ items }) => items.map((object) => readResource(object))));
  return readings.flatMap(({ resource }) => resource ?? []);
}

/** The validating webhook. */
export function admitResource(api: Pick<KubernetesApi, 'get'>, checkPlugin?: PluginCheck): Admit {
  return async (request) => {
    const object = request.object as CustomResource;
    const old = request.oldObject as CustomResource | null | undefined;
    // A resource that was stored unchecked must still be able to lose a finalizer.
    if (old && isDeepStrictEqual(old.spec, object.spec)) return {};

    const { resource, problems, retyped } = await readResource(object, checkPlugin);
    refuse(problems);
    const across =
      resource && resource.kind !== 'Plugin'
        ? checkResources([resource], await lanesAndGroups(api, resource.metadata.namespace))
        : [];
    // Helm and GitOps tools apply kinds in an order of their own, so a lane may come before its group.
    refuse(across.filter(({ reason }) => reason !== 'MissingGroup'));
    return { warnings: [...retyped, ...across].map(describeProblem) };
  };
}
