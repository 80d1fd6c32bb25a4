import type { Admit } from '../core/kubernetes/admission.js';
import type { KubernetesApi } from '../core/kubernetes/api.js';
import type { FieldPath } from '../core/schema/field-problem.js';
import { log } from '../core/log.js';
import { changes } from './changes.js';
import { injectPod } from './inject-pod.js';
import type { LimitRange } from './limit-ranges.js';
import type { InjectorSettings } from './plan.js';
import type { Pod } from './pod.js';

const pointer = (path: FieldPath) =>
  path.map((key) => `/${String(key).replaceAll('~', '~0').replaceAll('/', '~1')}`).join('');

/** Well within the time that the API server gives the webhook. */
const LOOKUP_TIMEOUT_MS = 1500;

async function limitRangesOf(api: Pick<KubernetesApi, 'get'>, namespace: string): Promise<LimitRange[]> {
  try {
    const path = `/api/v1/namespaces/${encodeURIComponent(namespace)}/limitranges`;
    return (await api.get<{ items: LimitRange[] }>(path, AbortSignal.timeout(LOOKUP_TIMEOUT_MS))).items;
  } catch (error) {
    // Most pods fit anyway, and whatever made one that does not will try again.
    log.warn('cannot read the LimitRanges, so the sidecar may not fit them', { namespace, error });
    return [];
  }
}

/** The mutating webhook. Its selectors send only the pods that ask for a sidecar, or opt out of one. */
export function admitPod(settings: InjectorSettings, api: Pick<KubernetesApi, 'get'>): Admit {
  return async ({ operation, object, namespace = 'default' }) => {
    // Containers cannot be added later.
    if (operation !== 'CREATE') return {};
    const original = object as Pod;
    let injection = injectPod(original, { namespace }, settings);
    // Only a pod that gets a sidecar waits for the lookup.
    const limitRanges = injection.pod === original ? [] : await limitRangesOf(api, namespace);
    if (limitRanges.length > 0) injection = injectPod(original, { namespace, limitRanges }, settings);
    const { pod, warnings } = injection;
    // Most pods are made by a controller, which shows a warning to nobody.
    const name = original.metadata?.name || original.metadata?.generateName;
    for (const warning of warnings) log.warn(warning, { namespace, pod: name });
    return {
      patch: changes(original, pod).map((change) => ({ ...change, path: pointer(change.path) })),
      warnings: warnings.map((warning) => `lanemesh: ${warning}`),
    };
  };
}
