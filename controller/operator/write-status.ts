import { isDeepStrictEqual } from 'node:util';
import { hasStatus } from '../../core/kubernetes/api.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import type { EventRecorder } from '../../core/kubernetes/events.js';
import { resourcePath } from './custom-resources.js';
import type { CustomResource, StatusCondition } from './custom-resources.js';
import type { ResourceStatus, Trouble } from './resource-status.js';

function condition(object: CustomResource, type: string, trouble: Trouble | undefined): StatusCondition {
  const status = trouble ? 'False' : 'True';
  const old = object.status?.conditions?.find((each) => each.type === type);
  return {
    type,
    status,
    ...(trouble ?? { reason: type, message: '' }),
    observedGeneration: object.metadata.generation,
    lastTransitionTime: old?.status === status ? old.lastTransitionTime : new Date().toISOString().replace(/\.\d+/, ''),
  };
}

/** Writes only what differs, and leaves alone the fields and conditions that others keep in the same status. */
export async function writeStatus(
  api: Pick<KubernetesApi, 'patch'>,
  events: Pick<EventRecorder, 'record'>,
  object: CustomResource,
  { fields, unpublished, trouble, notInForce }: ResourceStatus,
): Promise<void> {
  const worst = unpublished ?? trouble;
  const own = [
    condition(object, 'Published', unpublished),
    condition(object, 'Ready', worst),
    condition(object, 'InForce', notInForce),
  ];
  const others = object.status?.conditions?.filter(({ type }) => !own.some((each) => each.type === type)) ?? [];
  const { generation, resourceVersion } = object.metadata;
  const status = { ...fields, observedGeneration: generation, conditions: [...own, ...others] };

  if (worst) await events.record(object, 'Warning', worst.reason, worst.message);
  if (isDeepStrictEqual({ ...object.status, ...status }, object.status)) return;
  try {
    await api.patch(`${resourcePath(object.kind, object.metadata)}/status`, { metadata: { resourceVersion }, status });
  } catch (error) {
    // It has changed or gone, and the watch is about to say so.
    if (!hasStatus(error, 404, 409)) throw error;
  }
}
