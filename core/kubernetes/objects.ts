export interface ObjectMeta {
  name: string;
  namespace?: string;
  uid?: string;
  resourceVersion?: string;
  generation?: number;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
}

/** An object as the API server's JSON has it. */
export interface KubernetesObject {
  apiVersion: string;
  kind: string;
  metadata: ObjectMeta;
}

export function objectKey({ namespace, name }: { namespace?: string; name: string }): string {
  return namespace ? `${namespace}/${name}` : name;
}

/** The path of a collection or, with a name, of one object: `apiPath('v1', 'pods', { namespace, name })`. */
export function apiPath(apiVersion: string, plural: string, where: { namespace?: string; name?: string } = {}): string {
  const root = apiVersion.includes('/') ? `/apis/${apiVersion}` : `/api/${apiVersion}`;
  const namespace = where.namespace ? `/namespaces/${encodeURIComponent(where.namespace)}` : '';
  return `${root}${namespace}/${plural}${where.name ? `/${encodeURIComponent(where.name)}` : ''}`;
}
