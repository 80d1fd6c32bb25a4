import { effectiveLabels } from '../core/kubernetes/effective-labels.js';
import { podService, podTag, SIDECAR_LABEL } from '../core/kubernetes/pod-labels.js';
import { UserError } from '../core/user-error.js';
import { flagIn } from './own-container.js';
import type { Container, Pod } from './pod.js';
import { findSidecar, SIDECAR_NAME } from './sidecar-container.js';

/** A copy of an injected manifest with a new tag would otherwise serve the old tag's lane. */
function refuseStale(pod: Pod, sidecar: Container): void {
  const { labels } = effectiveLabels({ metadata: pod.metadata });
  const wanted = {
    tag: podTag(labels),
    service: podService(labels) ?? flagIn(sidecar, 'service'),
  };
  for (const [name, value] of Object.entries(wanted)) {
    const had = flagIn(sidecar, name);
    if (had === value) continue;
    throw new UserError(
      `its labels give the ${name} "${value}", but its ${SIDECAR_NAME} has "${had}"; start from the manifest without a sidecar`,
    );
  }
}

/** A sidecar from before `--pod-label` registers whenever it has an application. */
function withoutApp(original: Pod): Pod {
  const pod = structuredClone(original);
  const sidecar = findSidecar(pod.spec)!;
  sidecar.args = sidecar.args?.filter((arg) => !arg.startsWith('--app='));
  return pod;
}

/** Whether a pod with this sidecar has lost its labels, as the copy that `kubectl debug` makes has. */
export function isDebugCopy({ metadata }: Pod, sidecar: Container): boolean {
  const labels = metadata?.labels ?? {};
  if (flagIn(sidecar, 'pod-label')) return !labels[SIDECAR_LABEL] && !podTag(labels) && !podService(labels);
  return Object.keys(labels).length === 0 && flagIn(sidecar, 'tag') !== '';
}

/** What becomes of a pod that has a sidecar already. */
export function checkInjected(pod: Pod, sidecar: Container): Pod {
  if (isDebugCopy(pod, sidecar)) return flagIn(sidecar, 'pod-label') ? pod : withoutApp(pod);
  refuseStale(pod, sidecar);
  return pod;
}
