/** What metrics, logs and plugin targets call the empty tag. No lane may use it. */
export const BASE = 'base';

/** A tag is a Kubernetes label value, so it is safe in a header and bounded in length. */
export const TAG_PATTERN = /^[A-Za-z0-9](?:[A-Za-z0-9._-]{0,61}[A-Za-z0-9])?$/;

/** Service names compare without regard to letter case, within a namespace. */
export function serviceKey(namespace: string, service: string): string {
  return `${namespace}/${service.toLowerCase()}`;
}
