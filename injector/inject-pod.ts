import { effectiveLabels, TAG_CONFLICT_ANNOTATION } from '../core/kubernetes/effective-labels.js';
import {
  podService,
  podTag,
  SERVICE_LABELS,
  SIDECAR_LABEL,
  SIDECAR_PORTS_ANNOTATION,
  TAG_LABEL,
} from '../core/kubernetes/pod-labels.js';
import { TAG_PATTERN } from '../core/lanes/tag.js';
import { UserError } from '../core/user-error.js';
import { PREFIX, readAnnotations } from './annotations.js';
import { captureContainer, proxyGid } from './capture-container.js';
import { asksAsMse, exemption, runsToCompletion } from './exemptions.js';
import { checkInjected } from './check-injected.js';
import { holdSigterm } from './hold-sigterm.js';
import type { LimitRange } from './limit-ranges.js';
import { otherAgentWarnings } from './other-agents.js';
import { ownResources } from './own-resources.js';
import { PORTS } from './plan.js';
import type { EarlierInjection, InjectorSettings, Plan } from './plan.js';
import { podFactFlags } from './pod-facts.js';
import { declaresDubboPort, podHttpPorts } from './pod-ports.js';
import type { Container, Pod } from './pod.js';
import { addPropagation } from './propagation.js';
import { routeProbes } from './route-probes.js';
import { markScratchVolumes } from './scratch-volumes.js';
import { findSidecar, sidecarContainer } from './sidecar-container.js';

export interface Injection {
  /** The given pod itself when it is left alone. */
  pod: Pod;
  warnings: string[];
}

export interface Whereabouts {
  namespace: string;
  /** The workload's, for a template. */
  name?: string;
  kind?: string;
  /** Those of the namespace, as far as they are known. */
  limitRanges?: readonly LimitRange[];
}

/** For a pod with none of the labels: its workload's name, as near as the pod shows it. */
function fallbackName({ metadata }: Pod, workload: string | undefined): string {
  const hash = metadata?.labels?.['pod-template-hash'];
  const name = workload || metadata?.generateName?.replace(`-${hash ?? ''}-`, '') || metadata?.name || 'unnamed';
  return name.slice(0, 63).replace(/[.-]+$/, '');
}

function planFor(
  pod: Pod,
  where: Whereabouts,
  settings: InjectorSettings,
  earlier: EarlierInjection | undefined,
  warnings: string[],
): Plan {
  const { labels, tagConflict, unreadable } = effectiveLabels(pod);
  const given = pod.metadata?.annotations ?? {};
  const defaults = { ...settings.defaults, ...(asksAsMse(labels) && !settings.besideMse && { propagate: 'java' }) };
  const { values: annotations, warnings: unknown } = readAnnotations(given, defaults);
  const warn = (message: string) => void warnings.push(message);
  unknown.forEach(warn);

  const tag = podTag(labels);
  const service = podService(labels) ?? fallbackName(pod, where.name);
  for (const name of [service, tag]) {
    if (name && !TAG_PATTERN.test(name)) throw new UserError(`"${name}" is not a valid label value`);
  }
  if (tagConflict !== undefined) warn(`the pod's tag is ${tag}, but ${tagConflict}`);
  for (const source of tag === '' ? unreadable : []) {
    warn(`the pod is base, since only its container can know what ${source} says; set the label ${TAG_LABEL}`);
  }
  const askedForMse = settings.besideMse === true && asksAsMse(labels);
  otherAgentWarnings(pod, { addsAgent: annotations.propagate === 'java', askedForMse }).forEach(warn);
  const httpPorts = podHttpPorts(pod.spec, annotations, earlier);
  if (!podService(labels) && httpPorts.length > 0) {
    warn(`no label names the pod's service, so it is "${service}"; set ${SERVICE_LABELS[0]!}`);
  }
  const hasDubbo = declaresDubboPort(pod.spec);
  if (tag && hasDubbo && annotations.propagate !== 'java') {
    warn(`the pod has a Dubbo port, where it takes base's calls too; set ${PREFIX}propagate to java`);
  }
  if (tag && !hasDubbo && httpPorts.length === 0 && !annotations['http-ports'] && !runsToCompletion(pod)) {
    warn(`the pod declares no HTTP port, so it takes no requests in its lane; set ${PREFIX}http-ports`);
  }
  if (settings.classic && runsToCompletion(pod)) {
    warn(`this pod finishes only once it sends POST to http://127.0.0.1:${PORTS.admin}/quit`);
  }
  const captures = annotations.capture !== 'none';
  const resources = ownResources(pod.spec, annotations, where.limitRanges ?? [], warn);
  const gid = earlier?.proxyGid ?? proxyGid(pod.spec);
  const factFlags = podFactFlags(pod, annotations, where.kind);
  return {
    settings,
    annotations,
    service,
    tag,
    captures,
    httpPorts,
    factFlags,
    proxyGid: gid,
    resources,
    earlier,
    warn,
  };
}

/**
 * Under capture every connection is accepted, which would fool an init container that waits for a port, so those run
 * first. The kubelet stops native sidecars in reverse order, so Lanemesh's starts before the pod's own, to outlive them.
 */
function placeAmong(initContainers: Container[], { annotations }: Plan): number {
  if (annotations['init-containers'] === 'after-sidecar') return 0;
  const firstSidecar = initContainers.findIndex(({ restartPolicy }) => restartPolicy === 'Always');
  return firstSidecar < 0 ? initContainers.length : firstSidecar;
}

/**
 * Once a pod is injected only its metadata gives its tag, so a tag from a container is noted there. It is no label, since
 * a selector might then lose the pod.
 */
function tagAnnotations(pod: Pod): Record<string, string> {
  const { labels, tagConflict } = effectiveLabels(pod);
  const tag = podTag(labels);
  return {
    ...(tag !== podTag(pod.metadata?.labels) && { [TAG_LABEL]: tag }),
    ...(tagConflict && { [TAG_CONFLICT_ANNOTATION]: tagConflict }),
  };
}

/** Changes `pod`, which has none of Lanemesh's containers, and returns the warnings. */
export function addSidecar(
  pod: Pod,
  where: Whereabouts,
  settings: InjectorSettings,
  earlier?: EarlierInjection,
): string[] {
  const { spec } = pod;
  const warnings: string[] = [];
  const plan = planFor(pod, where, settings, earlier, warnings);
  const tagNotes = tagAnnotations(pod);
  const probes = routeProbes(plan, spec);
  holdSigterm(plan, spec);
  const agent = addPropagation(plan, spec);
  const capture = plan.captures ? [captureContainer(plan, spec, probes)] : [];
  const sidecar = sidecarContainer(plan, spec, probes);

  pod.metadata ??= {};
  const { metadata } = pod;
  metadata.labels = { ...metadata.labels, [SIDECAR_LABEL]: 'injected' };
  metadata.annotations = {
    ...metadata.annotations,
    ...tagNotes,
    [SIDECAR_PORTS_ANNOTATION]: plan.httpPorts.join() || 'none',
  };
  markScratchVolumes({ metadata, spec });
  if (settings.classic) {
    metadata.annotations['kubectl.kubernetes.io/default-container'] ??= spec.containers[0]!.name;
    // Capture comes last, because the pod's own init containers run before there is a sidecar to take their traffic.
    spec.initContainers = [...(spec.initContainers ?? []), ...agent, ...capture];
    spec.containers.unshift(sidecar);
  } else {
    spec.initContainers ??= [];
    spec.initContainers.splice(placeAmong(spec.initContainers, plan), 0, ...agent, ...capture, sidecar);
  }
  for (const name of settings.imagePullSecrets) {
    spec.imagePullSecrets ??= [];
    if (!spec.imagePullSecrets.some((secret) => secret.name === name)) spec.imagePullSecrets.push({ name });
  }
  return warnings;
}

/**
 * The pod with a sidecar. Whether it asked for one is for the caller to know. It reads nothing but its arguments and
 * changes none of them, and throws a UserError for a pod whose labels or annotations are wrong.
 */
export function injectPod(original: Pod, where: Whereabouts, settings: InjectorSettings): Injection {
  const present = findSidecar(original.spec);
  if (present) return { pod: checkInjected(original, present), warnings: [] };
  const neverEnds = settings.classic && runsToCompletion(original) && !podTag(effectiveLabels(original).labels);
  const reason =
    exemption(original, where.namespace, settings) ??
    (neverEnds ? 'before Kubernetes 1.29 a sidecar would keep it from finishing' : undefined);
  if (reason) return { pod: original, warnings: [`the pod gets no sidecar: ${reason}`] };

  // Through JSON, because a YAML alias makes two containers share one list of variables.
  const pod = JSON.parse(JSON.stringify(original)) as Pod;
  return { pod, warnings: addSidecar(pod, where, settings) };
}
