import { HOLD_PATH, MAX_HOLD_SECONDS } from '../core/probe.js';
import { PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { graceSeconds } from './pod.js';
import type { Container, PodSpec } from './pod.js';

function isHeld({ lifecycle }: Container): boolean {
  const request = lifecycle?.preStop?.httpGet;
  return request?.port === PORTS.admin && request.path === HOLD_PATH;
}

/**
 * Gives a serving pod's containers a preStop hook that the sidecar answers once callers have heard that the pod is going.
 * Those without a port get it too, since the one with the port may need them, as nginx needs PHP.
 */
export function holdSigterm(plan: Plan, spec: PodSpec): void {
  const unhooked = spec.containers.filter(({ lifecycle }) => !lifecycle?.preStop);
  if (plan.httpPorts.length === 0 || unhooked.length === 0 || graceSeconds(spec) === 0) return;

  // The kubelet takes a hook's time out of the grace period, or out of the probe's own when a probe ends the container.
  if (!spec.containers.some(isHeld)) spec.terminationGracePeriodSeconds = graceSeconds(spec) + MAX_HOLD_SECONDS;
  for (const container of unhooked) {
    container.lifecycle ??= {};
    container.lifecycle.preStop = { httpGet: { path: HOLD_PATH, port: PORTS.admin, scheme: 'HTTP' } };
    for (const probe of [container.startupProbe, container.livenessProbe]) {
      if (probe?.terminationGracePeriodSeconds) probe.terminationGracePeriodSeconds += MAX_HOLD_SECONDS;
    }
  }
}
