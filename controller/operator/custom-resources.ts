import { apiPath } from '../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { formatPath } from '../../core/schema/field-problem.js';
import type { FieldPath, FieldProblem, SourceText } from '../../core/schema/field-problem.js';
import { API_VERSION } from '../../core/lanes/resources.js';
import type { Resource } from '../../core/lanes/resources.js';
import { validateResource } from '../../core/lanes/validate-resource.js';
import type { PluginCheck } from '../../core/manifests/resource-set.js';

export interface StatusCondition {
  type: string;
  status: 'True' | 'False';
  reason: string;
  message: string;
  observedGeneration?: number;
  lastTransitionTime?: string;
}

/** A LaneGroup, Lane or Plugin as the API server has it: not yet checked, and without its defaults. */
export interface CustomResource extends KubernetesObject {
  kind: Resource['kind'];
  spec?: unknown;
  status?: { conditions?: StatusCondition[] } & Record<string, unknown>;
}

export interface CheckedResource {
  object: CustomResource;
  /** Undefined when there are problems. */
  resource: Resource | undefined;
  problems: FieldProblem[];
  /** Unquoted numbers and booleans that were read as text. */
  retyped: FieldProblem[];
}

/** The API path of all resources of a kind, of those in a namespace, or of one. */
export function resourcePath(kind: Resource['kind'], where?: { namespace?: string; name?: string }): string {
  return apiPath(API_VERSION, `${kind.toLowerCase()}s`, where);
}

export function describeProblem({ path, message }: FieldProblem): string {
  return path.length > 0 ? `${formatPath(path)}: ${message}` : message;
}

function valueAt(object: unknown, path: FieldPath): unknown {
  return path.reduce((value, key) => (value as Record<string, unknown> | null | undefined)?.[key], object);
}

/** Checks one resource on its own, as `lanemesh validate` does. */
export async function readResource(object: CustomResource, checkPlugin?: PluginCheck): Promise<CheckedResource> {
  const retyped = new Map<string, FieldProblem>();
  // kubectl has already turned `010` into 8 and `on` into true, so the user is told what arrived.
  const sourceText: SourceText = (path) => {
    const value = valueAt(object, path);
    if (typeof value !== 'boolean' && typeof value !== 'number') return undefined;
    // Digits are lost from a number this long, so it is left for the schema to refuse.
    if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) return undefined;
    const message = `has no quotes and arrived as "${String(value)}"; if you wrote something else, put it in quotes`;
    retyped.set(formatPath(path), { path, message });
    return String(value);
  };

  const { resource, problems } = validateResource(object, { sourceText });
  if (resource?.kind === 'Plugin' && checkPlugin) {
    const checked = await checkPlugin(resource, sourceText);
    problems.push(...checked.problems);
    resource.spec.config = checked.config ?? resource.spec.config;
  }
  const asText = [...retyped.values()].filter(({ path }) => typeof valueAt(resource, path) === 'string');
  return { object, resource: problems.length > 0 ? undefined : resource, problems, retyped: asText };
}
