import { z } from 'zod';
import type { FieldProblem } from '../../core/lanes/field-problem.js';
import type { Handler, RouteName } from '../routing/flow.js';
import type { Rule } from './route-table.js';
import type { SourceObject } from './sources/objects.js';

export interface IngressRoute {
  name: RouteName;
  service: string;
  handler?: Handler;
}

const path = z.object({
  path: z.string().startsWith('/').default('/'),
  pathType: z.enum(['Exact', 'Prefix', 'ImplementationSpecific']).default('Prefix'),
  backend: z.object({ service: z.object({ name: z.string() }) }),
});
const rule = z.object({ host: z.string().default(''), http: z.object({ paths: z.array(path) }).optional() });
const ingress = z.object({ spec: z.object({ rules: z.array(rule).default([]) }) });

/** An Ingress's rules. One with a mistake gives none, and adds to `problems`. */
export function ingressRules(manifest: SourceObject, problems: FieldProblem[]): Rule<IngressRoute>[] {
  const { data, error } = ingress.safeParse(manifest.object);
  for (const issue of error?.issues ?? [])
    problems.push({ path: issue.path as (string | number)[], message: issue.message });
  const { namespace } = manifest;
  return (data?.spec.rules ?? []).flatMap(({ host, http }) =>
    (http?.paths ?? []).map(({ path, pathType, backend }) => ({
      host: host.toLowerCase(),
      path,
      exact: pathType === 'Exact',
      route: { name: { namespace, ingress: manifest.name, host, path }, service: backend.service.name },
    })),
  );
}
