// The API server calls the webhook again when a later one has changed the pod, most often by adding containers.
import { effectiveLabels } from '../core/kubernetes/effective-labels.js';
import { listItems } from '../core/kubernetes/http-ports.js';
import { podService, podTag, SIDECAR_PORTS_ANNOTATION } from '../core/kubernetes/pod-labels.js';
import { parseProbes } from '../core/probe.js';
import { isDebugCopy } from './check-injected.js';
import { addSidecar } from './inject-pod.js';
import type { Injection } from './inject-pod.js';
import { flagIn } from './own-container.js';
import type { InjectorSettings } from './plan.js';
import { allContainers } from './pod.js';
import type { Container, Pod } from './pod.js';
import { findSidecar, SIDECAR_NAME } from './sidecar-container.js';

/** Only the webhook writes it, so a pod that `lanemesh inject` prepared stays as its author made it. */
const SEEN_ANNOTATION = 'lanemesh.io/seen-containers';
const OWN_NAMES = ['lanemesh-agent', 'lanemesh-capture', SIDECAR_NAME];

const isOwn = ({ name }: Container) => OWN_NAMES.includes(name);
const theirNames = ({ spec }: Pod) =>
  allContainers(spec)
    .filter((container) => !isOwn(container))
    .map(({ name }) => name);

/** Notes on a pod that has just been injected which containers it had then. */
export function noteContainers(pod: Pod): void {
  pod.metadata!.annotations![SEEN_ANNOTATION] = theirNames(pod).join();
}

/** The pod as if the webhook had come last. Undefined unless the webhook injected it, and it has changed since. */
export function reinjectPod(original: Pod, namespace: string, settings: InjectorSettings): Injection | undefined {
  const { labels } = effectiveLabels(original);
  const annotations = original.metadata?.annotations ?? {};
  const sidecar = findSidecar(original.spec);
  const seen = annotations[SEEN_ANNOTATION]?.split(',');
  if (!sidecar || !seen || isDebugCopy(original, sidecar)) return undefined;
  // The old tag is in the application's variables by now, so such a pod is left to be refused.
  if (podTag(labels) !== flagIn(sidecar, 'tag')) return undefined;
  const renamed = (podService(labels) ?? flagIn(sidecar, 'service')) !== flagIn(sidecar, 'service');
  if (!renamed && theirNames(original).every((name) => seen.includes(name))) return undefined;

  const pod = structuredClone(original);
  const { spec } = pod;
  spec.containers = spec.containers.filter((container) => !isOwn(container));
  spec.initContainers &&= spec.initContainers.filter((container) => !isOwn(container));
  const warnings = addSidecar(pod, { namespace }, settings, {
    containers: seen,
    httpPorts: listItems(annotations[SIDECAR_PORTS_ANNOTATION] ?? '').map(Number),
    probes: parseProbes(flagIn(sidecar, 'probes').replaceAll('$$', '$')),
    proxyGid: sidecar.securityContext?.runAsGroup,
  });

  // Others may have changed Lanemesh's containers too, say to pull from a mirror, and will not be called again.
  const keepChanges = (fresh: Container): Container => {
    const earlier = isOwn(fresh) && allContainers(original.spec).find(({ name }) => name === fresh.name);
    return earlier ? { ...earlier, ...(fresh.args && { args: fresh.args }) } : fresh;
  };
  spec.containers = spec.containers.map(keepChanges);
  spec.initContainers &&= spec.initContainers.map(keepChanges);
  noteContainers(pod);
  return { pod, warnings };
}
