import { randomBytes } from 'node:crypto';
import { hasStatus } from '../../core/kubernetes/api.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { apiPath } from '../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';

/**
 * The `token` in a Secret. The first replica to find none makes one, so that no token stands in a chart's output or in
 * a repository.
 */
export async function tokenFromSecret(api: KubernetesApi, where: { namespace: string; name: string }): Promise<string> {
  const path = apiPath('v1', 'secrets', where);
  for (;;) {
    const { metadata, data } = await api.get<KubernetesObject & { data?: { token?: string } }>(path);
    if (data?.token) return Buffer.from(data.token, 'base64').toString().trim();
    const token = Buffer.from(randomBytes(24).toString('hex')).toString('base64');
    await api
      .patch(path, { metadata: { resourceVersion: metadata.resourceVersion }, data: { token } })
      .catch((error: unknown) => {
        if (!hasStatus(error, 409)) throw error;
      });
  }
}
