import type { Resource } from './resources.js';

/** Two resources with one key are versions of the same resource. */
export function resourceKey({ kind, metadata }: Pick<Resource, 'kind' | 'metadata'>): string {
  return `${kind}/${metadata.namespace}/${metadata.name}`;
}

/** `lane/gray`, as kubectl prints it and as `get` and `delete` take it. */
export function resourceLabel({ kind, metadata }: Pick<Resource, 'kind' | 'metadata'>): string {
  return `${kind.toLowerCase()}/${metadata.name}`;
}
