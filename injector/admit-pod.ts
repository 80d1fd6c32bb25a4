import type { Admit } from '../core/kubernetes/admission.js';
import type { KubernetesApi } from '../core/kubernetes/api.js';
import type { FieldPath } from '../core/schema/field-problem.js';
import { log } from '../core/log.js';
import { changes } from './changes.js';
import { injectPod } from './inject-pod.js';
import type { Injection } from './inject-pod.js';
import type { LimitRange } from './limit-ranges.js';
import type { InjectorSettings } from './plan.js';
import type { Pod } from './pod.js';
import { noteContainers, reinjectPod } from './reinject-pod.js';
import { findSidecar } from './sidecar-container.js';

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
  const injectToFit = async (original: Pod, namespace: string): Promise<Injection> => {
    // Only a pod that gets a sidecar waits for the lookup.
    const trial = injectPod(original, { namespace }, settings);
    if (trial.pod === original || findSidecar(original.spec)) return trial;
    const injection = injectPod(original, { namespace, limitRanges: await limitRangesOf(api, namespace) }, settings);
    noteContainers(injection.pod);
    return injection;
  };

  return async ({ operation, object, namespace = 'default' }) => {
    // Containers cannot be added later.
    if (operation !== 'CREATE') return {};
    const original = object as Pod;
    const { pod, warnings } = reinjectPod(original, namespace, settings) ?? (await injectToFit(original, namespace));
    // Most pods are made by a controller, which shows a warning to nobody.
    const name = original.metadata?.name || original.metadata?.generateName;
    for (const warning of warnings) log.warn(warning, { namespace, pod: name });
    return {
      patch: changes(original, pod).map((change) => ({ ...change, path: pointer(change.path) })),
      warnings: warnings.map((warning) => `lanemesh: ${warning}`),
    };
  };
}
