import { isDeepStrictEqual } from 'node:util';
import { hasStatus } from '../../../core/kubernetes/api.js';
import type { KubernetesApi } from '../../../core/kubernetes/api.js';
import { apiPath, objectKey } from '../../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../../core/kubernetes/objects.js';
import type { ObjectName } from './objects.js';

interface Published {
  ip?: string;
  hostname?: string;
}

interface Exposed extends KubernetesObject {
  spec?: { type?: string; externalName?: string; externalIPs?: string[]; clusterIPs?: string[] };
  status?: { loadBalancer?: { ingress?: Published[] } };
}

const shownIn = ({ status }: Exposed) => status?.loadBalancer?.ingress ?? [];

function addressesOf({ spec = {}, status }: Exposed): Published[] {
  if (spec.type === 'ExternalName') return [{ hostname: spec.externalName }];
  const external = (spec.externalIPs ?? []).map((ip) => ({ ip }));
  if (spec.type === 'LoadBalancer') {
    const given = status?.loadBalancer?.ingress ?? [];
    return [...given.map(({ ip, hostname }) => ({ ...(ip && { ip }), ...(hostname && { hostname }) })), ...external];
  }
  return external.length > 0 ? external : (spec.clusterIPs ?? []).filter((ip) => ip !== 'None').map((ip) => ({ ip }));
}

/** Keeps the address of the gateway's Service in the status of Ingresses. Every replica would write the same, so none leads. */
export class IngressStatus {
  /** By the uid of each Ingress that was served. Only these are ever cleared: another controller may share the address. */
  private published = new Map<string | undefined, Published[]>();

  constructor(
    private readonly api: Pick<KubernetesApi, 'patchStatus'>,
    private readonly name: ObjectName,
  ) {}

  /** `all` has the Ingresses of every class. */
  async publish(service: Exposed | undefined, served: readonly Exposed[], all: readonly Exposed[]): Promise<void> {
    if (!service) throw new Error(`the Service ${objectKey(this.name)} of --publish-service does not exist`);
    const addresses = addressesOf(service);
    const current = new Map(served.map(({ metadata }) => [metadata.uid, addresses]));
    for (const ingress of all) {
      const { uid } = ingress.metadata;
      if (!current.has(uid) && isDeepStrictEqual(shownIn(ingress), this.published.get(uid))) {
        await this.write(ingress, []);
      }
    }
    this.published = current;
    for (const ingress of served) await this.write(ingress, addresses);
  }

  private async write(ingress: Exposed, addresses: Published[]): Promise<void> {
    if (isDeepStrictEqual(shownIn(ingress), addresses)) return;
    await this.api
      .patchStatus(apiPath(ingress.apiVersion, 'ingresses', ingress.metadata), { loadBalancer: { ingress: addresses } })
      .catch((error: unknown) => {
        if (!hasStatus(error, 404)) throw error;
      });
  }
}
