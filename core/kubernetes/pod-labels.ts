import { BASE } from '../lanes/tag.js';
import type { Program } from '../store/store.js';

export const TAG_LABEL = 'alicloud.service.tag';
export const MSE_NAME_LABEL = 'msePilotCreateAppName';
export const MSE_ENABLE_LABEL = 'msePilotAutoEnable';
/** These name one program. The others may name a whole chart. */
const OUTRIGHT_LABELS = ['lanemesh.io/service', MSE_NAME_LABEL];
export const SERVICE_LABELS = [...OUTRIGHT_LABELS, 'app.kubernetes.io/name', 'app'];
const COMPONENT_LABELS = ['app.kubernetes.io/component', 'component'];
const RELEASE_LABEL = 'app.kubernetes.io/instance';
/** Older charts write `release` beside one of these. On its own it often means a track, such as `canary`. */
const OLD_HELM_LABELS = ['heritage', 'chart'];
const STATEFUL_LABEL = 'statefulset.kubernetes.io/pod-name';

/** Every label that this file reads. */
export const POD_LABELS = [
  TAG_LABEL,
  ...SERVICE_LABELS,
  ...COMPONENT_LABELS,
  RELEASE_LABEL,
  'release',
  ...OLD_HELM_LABELS,
  STATEFUL_LABEL,
];

/** The injector writes it on every pod that it gives a sidecar: the ports that the sidecar reads as HTTP, or `none`. */
export const SIDECAR_PORTS_ANNOTATION = 'lanemesh.io/sidecar-ports';

/** The injector writes it too. A copy of the pod without it, as `kubectl debug` makes, is not registered. */
export const SIDECAR_LABEL = 'lanemesh.io/sidecar';

type Labels = Record<string, string> | undefined;

/** Empty for base. */
export function podTag(labels: Labels): string {
  const tag = labels?.[TAG_LABEL] ?? '';
  return tag === BASE ? '' : tag;
}

function firstOf(names: readonly string[], labels: Labels): string | undefined {
  return names.map((name) => labels?.[name]).find(Boolean);
}

export function podService(labels: Labels): string | undefined {
  return firstOf(SERVICE_LABELS, labels);
}

/** Undefined unless the pod's service name comes from a label that several programs may share. */
export function podProgram(labels: Labels): Program | undefined {
  if (firstOf(OUTRIGHT_LABELS, labels) !== undefined || podService(labels) === undefined) return undefined;
  const component = firstOf(COMPONENT_LABELS, labels);
  const isOldChart = firstOf(OLD_HELM_LABELS, labels) !== undefined;
  const release = firstOf(isOldChart ? [RELEASE_LABEL, 'release'] : [RELEASE_LABEL], labels);
  return { ...(component && { component }), ...(release && { release }) };
}

/** Whether a pod has an identity of its own: it belongs to a StatefulSet, or has its own name in DNS. */
export function isStateful(labels: Labels, spec: { hostname?: string; subdomain?: string }): boolean {
  return labels?.[STATEFUL_LABEL] !== undefined || (!!spec.hostname && !!spec.subdomain);
}
