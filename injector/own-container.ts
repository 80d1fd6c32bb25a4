import { PROXY_UID } from './plan.js';
import type { Plan } from './plan.js';
import type { Container, PodSpec } from './pod.js';

/** What every container that injection adds has in common. It meets the `restricted` Pod Security Standard. */
export function ownContainer(name: string, plan: Plan, spec: PodSpec): Container {
  const { image, imagePullPolicy } = plan.settings;
  // Without capture any user but root will do, and some clusters insist on choosing it.
  const needsUser = plan.captures || spec.securityContext?.runAsUser === 0;
  return {
    name,
    image,
    ...(imagePullPolicy && { imagePullPolicy }),
    resources: plan.resources,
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

/** The value that `flagsOf` wrote, or nothing. */
export function flagIn({ args = [] }: Container, name: string): string {
  const prefix = `--${name}=`;
  return args.find((arg) => arg.startsWith(prefix))?.slice(prefix.length) ?? '';
}
