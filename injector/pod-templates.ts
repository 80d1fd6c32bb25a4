import { isMapping } from '../core/schema/field-problem.js';
import type { FieldPath } from '../core/schema/field-problem.js';

type Mapping = Record<string, unknown>;

/** A pod, or the template of one, somewhere in a manifest. */
export interface FoundTemplate {
  path: FieldPath;
  value: unknown;
  /** The path of the innermost object around it: the manifest itself, or one that it holds. */
  ownerPath: FieldPath;
  /** Why a sidecar must not be written into it, if so. */
  obstacle?: string;
}

const TEMPLATE = ['spec', 'template'];
/** These are checked even when they are malformed. */
const BUILT_IN = new Map<unknown, FieldPath>([
  ['Pod', []],
  ['CronJob', ['spec', 'jobTemplate', ...TEMPLATE]],
  ...['Deployment', 'StatefulSet', 'DaemonSet', 'ReplicaSet', 'ReplicationController', 'Job'].map(
    (kind): [string, FieldPath] => [kind, TEMPLATE],
  ),
]);

/** Policies and overlays have the shape of a pod template under such keys, and no pod is made from them. */
const NOT_A_SOURCE = /^(?:status|metadata|mutate|validate)$|patch|pattern|override/i;

function obstacleTo({ apiVersion, kind }: Mapping, containers: unknown[]): string | undefined {
  if (String(apiVersion).startsWith('serving.knative.dev/')) return "Knative refuses a sidecar's fields in a template";
  const isWhole = (container: unknown) => isMapping(container) && container.name && container.image;
  // OpenShift fills in a DeploymentConfig's images from its triggers.
  if (kind === 'DeploymentConfig' || (containers.length > 0 && containers.every(isWhole))) return undefined;
  return 'a container lacks a name or an image, so this is only part of a pod';
}

function search(value: unknown, path: FieldPath, owner: Mapping, ownerPath: FieldPath): FoundTemplate[] {
  if (Array.isArray(value)) return value.flatMap((item, i) => search(item, [...path, i], owner, ownerPath));
  if (!isMapping(value)) return [];
  // An OpenShift Template, for one, holds whole objects. A reference to one has no spec.
  if (value !== owner && value.apiVersion && value.kind && value.spec) {
    return podTemplates(value, path).filter((found) => found.value !== undefined);
  }
  // At the top of an object, `spec.containers` means something else, as in a SidecarSet.
  if (value !== owner && isMapping(value.spec) && Array.isArray(value.spec.containers)) {
    return [{ path, value, ownerPath, obstacle: obstacleTo(owner, value.spec.containers) }];
  }
  return Object.entries(value)
    .filter(([key]) => !NOT_A_SOURCE.test(key))
    .flatMap(([key, inner]) => search(inner, [...path, key], owner, ownerPath));
}

/** Every pod template of an object of any kind. They are known by their shape, so that no list of kinds is needed. */
export function podTemplates(object: Mapping, path: FieldPath = []): FoundTemplate[] {
  const known = /^(?:(?:apps|batch)\/)?v1/.test(String(object.apiVersion)) && BUILT_IN.get(object.kind);
  if (!known) return search(object, path, object, path);
  const value = known.reduce<unknown>((outer, key) => (isMapping(outer) ? outer[key] : undefined), object);
  return [{ path: [...path, ...known], value, ownerPath: path }];
}
