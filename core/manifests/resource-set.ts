import { checkResources } from '../lanes/check-resources.js';
import type { ResourceProblem } from '../lanes/check-resources.js';
import { isMapping } from '../schema/field-problem.js';
import type { FieldProblem, SourceText } from '../schema/field-problem.js';
import { likelyWord } from '../schema/likely-word.js';
import { API_VERSION, resourceKinds } from '../lanes/resources.js';
import type { Plugin, Resource } from '../lanes/resources.js';
import { isMeantAsResource, validateResource } from '../lanes/validate-resource.js';
import type { Manifest } from './manifest.js';
import type { Manifests } from './parse-manifests.js';
import type { Problem } from './problem.js';

/**
 * Checks a Plugin by its type; paths start at the resource, as `['spec', 'config']`. `config` is what to store in
 * place of the plugin's own: the `input` of `parseFields`, in which an unquoted `00000002` has kept its zeros.
 */
export type PluginCheck = (
  plugin: Plugin,
  sourceText: SourceText,
) => Promise<{ problems: FieldProblem[]; config?: Plugin['spec']['config'] }>;

export interface ResourceOptions {
  /** For resources that name no namespace. When it is given, one that names another is a mistake. */
  namespace?: string;
  checkPlugin?: PluginCheck;
}

/** What can be made out of a resource with mistakes: enough for the other checks to go on, without false alarms. */
function standInFor(manifest: Manifest, namespace: string): Resource | undefined {
  if (!manifest.name) return undefined;
  const head = { apiVersion: API_VERSION, metadata: { name: manifest.name, namespace } } as const;
  const group = manifest.textAt(['spec', 'group']) ?? '';
  switch (likelyWord(manifest.kind, resourceKinds)) {
    case 'LaneGroup': {
      const entry = { gateway: true, services: [], trustIncoming: false };
      return { ...head, kind: 'LaneGroup', spec: { services: [], entry } };
    }
    case 'Lane':
      return { ...head, kind: 'Lane', spec: { group, enabled: false, fallback: 'base', priority: 0 } };
    case 'Plugin': {
      const { spec } = manifest.object;
      const config = isMapping(spec) && isMapping(spec.config) ? spec.config : {};
      return { ...head, kind: 'Plugin', spec: { type: manifest.textAt(['spec', 'type']) ?? '', config } };
    }
    default:
      return undefined;
  }
}

/** The Lanemesh resources among some manifests, each checked on its own. */
export class ResourceSet {
  /** Those without mistakes. */
  readonly resources: Resource[] = [];
  /** Those with a kind and a name, mistakes or not. Only `kind` and `metadata` can be relied on. */
  readonly named = new Map<Resource, Manifest>();
  /** Objects of other kinds, such as a Deployment or an Ingress. */
  readonly others: Manifest[] = [];
  readonly problems: Problem[] = [];
  /** Something could not be read or named, and it may be the group that a lane seems to lack. */
  private incomplete = false;

  static async from({ manifests, problems }: Manifests, options: ResourceOptions = {}): Promise<ResourceSet> {
    const set = new ResourceSet();
    set.problems.push(...problems);
    set.incomplete = problems.length > 0;
    for (const manifest of manifests) {
      if (isMeantAsResource(manifest.object)) await set.add(manifest, options);
      else if (manifest.kind) set.others.push(manifest);
      else set.problems.push(manifest.problem(['kind'], 'is required; this does not look like a manifest'));
    }
    return set;
  }

  /** The mistakes across these resources, were they applied over `existing`. */
  check(existing: readonly Resource[] = []): (Problem & Pick<ResourceProblem, 'reason'>)[] {
    const incoming = [...this.named.keys()].filter((resource) => resource.kind !== 'Lane' || resource.spec.group);
    return checkResources(incoming, existing)
      .filter(({ reason }) => !(this.incomplete && reason === 'MissingGroup'))
      .map(({ resource, path, message, reason }) => ({
        ...this.named.get(resource)!.problem(path, message),
        reason,
      }));
  }

  private async add(manifest: Manifest, { namespace, checkPlugin }: ResourceOptions): Promise<void> {
    const { resource, problems } = validateResource(manifest.object, { namespace, sourceText: manifest.textAt });
    if (namespace !== undefined && manifest.namespace && manifest.namespace !== namespace) {
      const message = `is "${manifest.namespace}", but --namespace is "${namespace}"`;
      problems.push({ path: ['metadata', 'namespace'], message });
    }
    const named = resource ?? standInFor(manifest, manifest.namespace || (namespace ?? 'default'));
    if (named?.kind === 'Plugin' && named.spec.type && checkPlugin) {
      const checked = await checkPlugin(named, manifest.textAt);
      problems.push(...checked.problems);
      named.spec.config = checked.config ?? named.spec.config;
    }
    this.problems.push(...problems.map(({ path, message }) => manifest.problem(path, message)));
    if (resource && problems.length === 0) this.resources.push(resource);
    if (named) this.named.set(named, manifest);
    else this.incomplete = true;
  }
}
