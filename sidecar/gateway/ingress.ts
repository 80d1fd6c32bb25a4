import { z } from 'zod';
import type { Manifest } from '../../core/manifests/manifest.js';
import type { Problem } from '../../core/manifests/problem.js';
import type { RouteName } from '../routing/flow.js';
import type { Rule } from './route-table.js';

export interface IngressRoute {
  name: RouteName;
  service: string;
}

const path = z.object({
  path: z.string().startsWith('/').default('/'),
  pathType: z.enum(['Exact', 'Prefix', 'ImplementationSpecific']).default('Prefix'),
  backend: z.object({ service: z.object({ name: z.string() }) }),
});
const rule = z.object({ host: z.string().default(''), http: z.object({ paths: z.array(path) }).optional() });
const ingress = z.object({ spec: z.object({ rules: z.array(rule).default([]) }) });

/** An Ingress's rules. One with a mistake gives none, and adds to `problems`. */
export function ingressRules(manifest: Manifest, defaultNamespace: string, problems: Problem[]): Rule<IngressRoute>[] {
  const { data, error } = ingress.safeParse(manifest.object);
  for (const issue of error?.issues ?? [])
    problems.push(manifest.problem(issue.path as (string | number)[], issue.message));
  const namespace = manifest.namespace || defaultNamespace;
  return (data?.spec.rules ?? []).flatMap(({ host, http }) =>
    (http?.paths ?? []).map(({ path, pathType, backend }) => ({
      host: host.toLowerCase(),
      path,
      exact: pathType === 'Exact',
      route: { name: { namespace, ingress: manifest.name, host, path }, service: backend.service.name },
    })),
  );
}
