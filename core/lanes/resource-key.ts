import { didYouMean } from '../schema/likely-word.js';
import type { Resource } from './resources.js';

/** Two resources with one key are versions of the same resource. */
export function resourceKey({ kind, metadata }: Pick<Resource, 'kind' | 'metadata'>): string {
  return `${kind}/${metadata.namespace}/${metadata.name}`;
}

/** `lane/gray`, as kubectl prints it and as `get` and `delete` take it. */
export function resourceLabel({ kind, metadata }: Pick<Resource, 'kind' | 'metadata'>): string {
  return `${kind.toLowerCase()}/${metadata.name}`;
}

/** Says that a resource is missing, and what may have been meant. Without `namespace`, it is missing from all. */
export function notFound(
  kind: string,
  name: string,
  namespace: string | undefined,
  stored: readonly Resource[],
): string {
  const ofKind = stored.filter((resource) => resource.kind === kind).map(({ metadata }) => metadata);
  const elsewhere = ofKind.find((other) => other.name === name);
  const near = ofKind.filter((other) => other.namespace === (namespace ?? other.namespace)).map((other) => other.name);
  const hint = elsewhere ? `; there is one in ${elsewhere.namespace}` : didYouMean(name, near);
  return `there is no ${kind} "${name}" in ${namespace === undefined ? 'any namespace' : `namespace ${namespace}`}${hint}`;
}
