import { isDeepStrictEqual } from 'node:util';
import { hasStatus } from '../../../core/kubernetes/api.js';
import type { KubernetesApi } from '../../../core/kubernetes/api.js';
import { apiPath } from '../../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../../core/kubernetes/objects.js';
import type { ObjectName } from '../annotations/values.js';
import { objectKey } from './objects.js';

interface Published {
  ip?: string;
  hostname?: string;
}

interface Exposed extends KubernetesObject {
  spec?: { type?: string; externalName?: string; externalIPs?: string[]; clusterIPs?: string[] };
  status?: { loadBalancer?: { ingress?: Published[] } };
}

function addressesOf({ spec = {}, status }: Exposed): Published[] {
  if (spec.type === 'ExternalName') return [{ hostname: spec.externalName }];
  const external = (spec.externalIPs ?? []).map((ip) => ({ ip }));
  if (spec.type === 'LoadBalancer') {
    const given = status?.loadBalancer?.ingress ?? [];
    return [...given.map(({ ip, hostname }) => ({ ...(ip && { ip }), ...(hostname && { hostname }) })), ...external];
  }
  return external.length > 0 ? external : (spec.clusterIPs ?? []).filter((ip) => ip !== 'None').map((ip) => ({ ip }));
}

/** Writes the Service's addresses in each Ingress that has others. Every replica would write the same, so none leads. */
export async function publishStatus(
  api: KubernetesApi,
  name: ObjectName,
  service: Exposed | undefined,
  ingresses: readonly Exposed[],
): Promise<void> {
  if (!service) throw new Error(`the Service ${objectKey(name)} of --publish-service does not exist`);
  const addresses = addressesOf(service);
  for (const { apiVersion, metadata, status } of ingresses) {
    if (isDeepStrictEqual(status?.loadBalancer?.ingress ?? [], addresses)) continue;
    await api
      .patchStatus(apiPath(apiVersion, 'ingresses', metadata), { loadBalancer: { ingress: addresses } })
      .catch((error: unknown) => {
        if (!hasStatus(error, 404)) throw error;
      });
  }
}
