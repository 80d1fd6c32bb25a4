import type { Admit } from '../core/kubernetes/admission.js';
import type { FieldPath } from '../core/schema/field-problem.js';
import { log } from '../core/log.js';
import { changes } from './changes.js';
import { injectPod } from './inject-pod.js';
import type { InjectorSettings } from './plan.js';
import type { Pod } from './pod.js';

const pointer = (path: FieldPath) =>
  path.map((key) => `/${String(key).replaceAll('~', '~0').replaceAll('/', '~1')}`).join('');

/** The mutating webhook. Its selectors send only the pods that ask for a sidecar, or opt out of one. */
export function admitPod(settings: InjectorSettings): Admit {
  return ({ operation, object, namespace = 'default' }) => {
    // Containers cannot be added later.
    if (operation !== 'CREATE') return {};
    const original = object as Pod;
    const { pod, warnings } = injectPod(original, { namespace }, settings);
    // Most pods are made by a controller, which shows a warning to nobody.
    const name = original.metadata?.name || original.metadata?.generateName;
    for (const warning of warnings) log.warn(warning, { namespace, pod: name });
    return {
      patch: changes(original, pod).map((change) => ({ ...change, path: pointer(change.path) })),
      warnings: warnings.map((warning) => `lanemesh: ${warning}`),
    };
  };
}
