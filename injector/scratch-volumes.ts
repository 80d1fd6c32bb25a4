import type { Pod } from './pod.js';

const SAFE_VOLUMES = 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes';

/**
 * The cluster autoscaler keeps a node for the sake of any emptyDir that this annotation does not list. Only Lanemesh's
 * are added to it, so the pod's own volumes, and its `safe-to-evict`, mean what they did.
 */
export function markScratchVolumes({ metadata, spec }: Required<Pod>): void {
  const scratch = (spec.volumes ?? []).filter(({ name, emptyDir }) => emptyDir && name.startsWith('lanemesh-'));
  const listed = metadata.annotations?.[SAFE_VOLUMES]?.split(',').filter(Boolean) ?? [];
  const all = new Set([...listed, ...scratch.map(({ name }) => name)]);
  metadata.annotations = { ...metadata.annotations, [SAFE_VOLUMES]: [...all].join() };
}
