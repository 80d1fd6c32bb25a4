import type { KubernetesApi } from '../core/kubernetes/api.js';
import { flagIn } from './own-container.js';
import type { PodSpec } from './pod.js';
import { findSidecar } from './sidecar-container.js';

const PAGE_SIZE = 500;

interface ListedPod {
  metadata: {
    namespace: string;
    name: string;
    labels?: Record<string, string>;
    deletionTimestamp?: string;
    ownerReferences?: { kind: string; name: string; controller?: boolean }[];
  };
  spec: PodSpec;
}

export interface InjectedPod {
  namespace: string;
  name: string;
  /** What made it, as kubectl names that. Empty for a bare pod. */
  workload: string;
  /** Empty for base. */
  tag: string;
}

function workloadOf({ metadata }: ListedPod): string {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  if (!owner) return '';
  const suffix = `-${metadata.labels?.['pod-template-hash'] ?? ''}`;
  if (owner.kind === 'ReplicaSet' && owner.name.endsWith(suffix)) {
    return `deployment/${owner.name.slice(0, -suffix.length)}`;
  }
  return `${owner.kind.toLowerCase()}/${owner.name}`;
}

/** The cluster's pods that have a sidecar, of any release, and have neither finished nor begun to terminate. */
export async function* listInjected(api: KubernetesApi): AsyncGenerator<InjectedPod> {
  const query = new URLSearchParams({
    limit: String(PAGE_SIZE),
    fieldSelector: 'status.phase!=Succeeded,status.phase!=Failed',
  });
  for (;;) {
    const page = await api.get<{ items: ListedPod[]; metadata: { continue?: string } }>(
      `/api/v1/pods?${String(query)}`,
    );
    for (const pod of page.items) {
      const { namespace, name, deletionTimestamp } = pod.metadata;
      const sidecar = findSidecar(pod.spec);
      if (!sidecar || deletionTimestamp) continue;
      yield { namespace, name, workload: workloadOf(pod), tag: flagIn(sidecar, 'tag') };
    }
    if (!page.metadata.continue) return;
    query.set('continue', page.metadata.continue);
  }
}
