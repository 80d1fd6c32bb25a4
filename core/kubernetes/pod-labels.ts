import { BASE } from '../lanes/tag.js';

export const TAG_LABEL = 'alicloud.service.tag';
export const SERVICE_LABELS = ['lanemesh.io/service', 'msePilotCreateAppName', 'app.kubernetes.io/name', 'app'];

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

export function podService(labels: Labels): string | undefined {
  return SERVICE_LABELS.map((label) => labels?.[label]).find(Boolean);
}
