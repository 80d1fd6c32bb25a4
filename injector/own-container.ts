import { PROXY_UID } from './plan.js';
import type { Plan } from './plan.js';
import type { Container, PodSpec } from './pod.js';

const UNITS: Record<string, number> = { m: 1e-3, k: 1e3, M: 1e6, G: 1e9, T: 1e12 };

function amount(quantity: string): number {
  const [, unit = '', binary] = /([a-zA-Z])(i)?$/.exec(quantity) ?? [];
  return parseFloat(quantity) * (binary ? 1024 ** ('KMGT'.indexOf(unit) + 1) : (UNITS[unit] ?? 1));
}

function resources({ annotations }: Plan): object {
  const requests: Record<string, string> = {};
  const limits: Record<string, string> = {};
  for (const name of ['cpu', 'memory'] as const) {
    const request = annotations[`${name}-request`] ?? 'none';
    const limit = annotations[`${name}-limit`] ?? 'none';
    if (limit !== 'none') limits[name] = limit;
    // Kubernetes refuses a request above the limit, which setting only one of them can cause.
    if (request !== 'none') requests[name] = limit !== 'none' && amount(request) > amount(limit) ? limit : request;
  }
  return { requests, limits };
}

/** What every container that injection adds has in common. It meets the `restricted` Pod Security Standard. */
export function ownContainer(name: string, plan: Plan, spec: PodSpec): Container {
  const { image, imagePullPolicy } = plan.settings;
  // Without capture any user but root will do, and some clusters insist on choosing it.
  const needsUser = plan.captures || spec.securityContext?.runAsUser === 0;
  return {
    name,
    image,
    ...(imagePullPolicy && { imagePullPolicy }),
    resources: resources(plan),
    securityContext: {
      ...(needsUser && { runAsUser: PROXY_UID, runAsGroup: plan.proxyGid }),
      runAsNonRoot: true,
      readOnlyRootFilesystem: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
  };
}

/** `--name=value` for each value that says something. */
export function flagsOf(values: Record<string, string | number | (string | number)[] | undefined>): string[] {
  return Object.entries(values)
    .map(([name, value]) => [name, String(value ?? '')])
    .filter(([, value]) => value)
    .map(([name, value]) => `--${name!}=${value!}`);
}
