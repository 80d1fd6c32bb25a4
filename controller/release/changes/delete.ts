import { notFound, resourceKey, resourceLabel } from '../../../core/lanes/resource-key.js';
import type { Resource } from '../../../core/lanes/resources.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';

export type ResourceRef = Pick<Resource, 'kind' | 'metadata'>;

export interface DeleteOptions {
  /** Delete a lane group's lanes with it. */
  cascade: boolean;
  ignoreNotFound: boolean;
}

/** The stored resources that go. It throws if one is missing, or if a lane would be left without its group. */
function plan(named: ResourceRef[], stored: Resource[], options: DeleteOptions): Resource[] {
  const keys = new Set(named.map(resourceKey));
  const going = stored.filter((resource) => keys.has(resourceKey(resource)));
  const found = new Set(going.map(resourceKey));
  const missing = options.ignoreNotFound ? [] : named.filter((ref) => !found.has(resourceKey(ref)));
  const refusals = missing.map(({ kind, metadata }) => notFound(kind, metadata.name, metadata.namespace, stored));

  const staying = stored.filter((resource) => resource.kind === 'Lane').filter((lane) => !keys.has(resourceKey(lane)));
  for (const group of going.filter(({ kind }) => kind === 'LaneGroup')) {
    const { name, namespace } = group.metadata;
    const lanes = staying.filter((lane) => lane.metadata.namespace === namespace && lane.spec.group === name);
    if (options.cascade) going.push(...lanes);
    else if (lanes.length > 0) {
      const names = lanes.map((lane) => lane.metadata.name).join(', ');
      refusals.push(`${resourceLabel(group)} still has lanes (${names}); delete them first, or add --cascade`);
    }
  }
  if (refusals.length > 0) throw new UserError(`${refusals.join('\n')}\nNothing was deleted.`);
  return going;
}

/** Deletes all of `named` in one change, or none of them. It gives the resources that went. */
export async function deleteResources(store: Store, named: ResourceRef[], options: DeleteOptions): Promise<Resource[]> {
  let gone: Resource[] = [];
  await store.update('resources', (stored) => {
    gone = plan(named, stored, options);
    return stored.filter((resource) => !gone.includes(resource));
  });
  return gone;
}
