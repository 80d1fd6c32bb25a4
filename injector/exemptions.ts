import { effectiveLabels } from '../core/kubernetes/effective-labels.js';
import { MSE_ENABLE_LABEL } from '../core/kubernetes/pod-labels.js';
import { quoted } from '../core/schema/field-problem.js';
import { UserError } from '../core/user-error.js';
import type { InjectorSettings } from './plan.js';
import type { Pod } from './pod.js';

// The webhooks' selectors, in deploy/chart/templates/webhooks.yaml, have the same labels and words.
const INJECT_LABEL = 'lanemesh.io/inject';
const YES = ['enabled', 'on', 'true'];
const NO = ['disabled', 'off', 'false'];

export function asksAsMse(labels: Record<string, string>): boolean {
  return YES.includes(labels[MSE_ENABLE_LABEL] ?? '');
}

export function runsToCompletion({ spec }: Pod): boolean {
  return (spec.restartPolicy ?? 'Always') !== 'Always';
}

/** Why a pod is to be left alone, if it is. */
export function exemption(pod: Pod, namespace: string, settings: InjectorSettings): string | undefined {
  const { metadata, spec } = pod;
  if (settings.systemNamespaces.includes(namespace)) return `${namespace} is a system namespace`;

  const own = metadata?.labels?.[INJECT_LABEL] ?? metadata?.annotations?.[INJECT_LABEL];
  const mse = settings.besideMse ? undefined : effectiveLabels(pod).labels[MSE_ENABLE_LABEL];
  if (own !== undefined && NO.includes(own)) return `it opts out with ${INJECT_LABEL}: ${own}`;
  if (own === undefined && mse !== undefined && NO.includes(mse)) return `it opts out with ${MSE_ENABLE_LABEL}: ${mse}`;
  if (own !== undefined && !YES.includes(own)) {
    throw new UserError(`${INJECT_LABEL} must be enabled or disabled, not ${quoted(own)}`);
  }

  if (spec.hostNetwork) return "it has hostNetwork, so capture would redirect the whole node's traffic";
  if ((spec.os?.name ?? spec.nodeSelector?.['kubernetes.io/os']) === 'windows') return 'the sidecar needs Linux';
  return undefined;
}
