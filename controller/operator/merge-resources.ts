import { keepingSwitch, switchedOffAt } from '../../core/lanes/lane-switch.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import type { Resource } from '../../core/lanes/resources.js';
import type { CustomResource, CheckedResource } from './custom-resources.js';

export function keyOf({ kind, metadata: { namespace = 'default', name } }: CustomResource): string {
  return resourceKey({ kind, metadata: { namespace, name } });
}

/** A store that loses its data would turn a switched-off lane on again, so the Lane's status keeps the switch too. */
export function keptSwitch({ status }: CustomResource): string | undefined {
  return typeof status?.switchedOffAt === 'string' ? status.switchedOffAt : undefined;
}

/**
 * What the store should hold, given what it holds and what Kubernetes has. Resources from `lanemesh apply` stay, even
 * against one of the same name; and one that has become invalid keeps its last good version. A lane that
 * was switched off stays off.
 */
export function mergeResources(stored: readonly Resource[], checkedResources: readonly CheckedResource[]): Resource[] {
  const before = new Map(stored.map((resource) => [resourceKey(resource), resource]));
  const managed = checkedResources.flatMap(({ object, resource }): Resource[] => {
    const old = before.get(keyOf(object));
    if (old && !old.metadata.managedBy) return [];
    if (!resource) return old ? [old] : [];
    const published: Resource = { ...resource, metadata: { ...resource.metadata, managedBy: 'kubernetes' } };
    return [keepingSwitch(published, old ? switchedOffAt(old) : keptSwitch(object))];
  });
  managed.sort((a, b) => resourceKey(a).localeCompare(resourceKey(b)));
  return [...stored.filter(({ metadata }) => !metadata.managedBy), ...managed];
}
