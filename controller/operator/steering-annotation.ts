import { hasStatus } from '../../core/kubernetes/api.js';
import { didYouMean } from '../../core/schema/likely-word.js';
import { messageOf } from '../../core/log.js';
import { UserError } from '../../core/user-error.js';
import { resourcePath } from './custom-resources.js';
import type { CustomResource, CheckedResource } from './custom-resources.js';
import type { ControllerContext } from './publisher.js';
import { rolloutActions, steer } from '../release/rollouts/steer.js';

const ANNOTATION = 'lanemesh.io/rollout';

/** Whether the annotation comes from a manifest. A GitOps tool would put it back, and each time would promote again. */
function isDeclared({ metadata }: CustomResource): boolean {
  const { managedFields = [] } = metadata as { managedFields?: { operation?: string; manager?: string }[] };
  // Helm 3 does not apply on the server, and keeps no last-applied annotation.
  const applied = managedFields
    .filter(({ operation, manager }) => operation === 'Apply' || manager === 'helm')
    .map((entry) => JSON.stringify(entry));
  const lastApplied = metadata.annotations?.['kubectl.kubernetes.io/last-applied-configuration'] ?? '';
  return [lastApplied, ...applied].some((text) => text.includes(`${ANNOTATION}"`));
}

/** Carries out `kubectl annotate lane NAME lanemesh.io/rollout=ACTION`, and tells the outcome in an event. */
export async function steerByAnnotation(
  { api, events, store }: Pick<ControllerContext, 'api' | 'events' | 'store'>,
  { object, resource }: CheckedResource,
): Promise<void> {
  const { metadata } = object;
  const asked = metadata.annotations?.[ANNOTATION];
  if (asked === undefined || resource?.kind !== 'Lane') return;
  const refuse = (message: string) => events.record(object, 'Warning', 'RolloutNotSteered', message);
  if (isDeclared(object)) return refuse(`${ANNOTATION} is ignored in a manifest; set it with kubectl annotate`);

  // Removed first, and only from this version, so that it is never carried out twice.
  try {
    const removal = { resourceVersion: metadata.resourceVersion, annotations: { [ANNOTATION]: null } };
    await api.patch(resourcePath('Lane', metadata), { metadata: removal });
  } catch (error) {
    if (hasStatus(error, 404, 409)) return;
    throw error;
  }
  try {
    const action = rolloutActions.find((one) => one === asked.trim().toLowerCase());
    if (!action) {
      throw new UserError(`${ANNOTATION} takes ${rolloutActions.join(', ')}${didYouMean(asked, rolloutActions)}`);
    }
    const { phase, step } = await steer(store, resource, action);
    await events.record(object, 'Normal', 'RolloutSteered', `${action}: the rollout is ${phase} at step ${step + 1}`);
  } catch (error) {
    await refuse(messageOf(error));
  }
}
