import { isMapping, quoted } from '../schema/field-problem.js';
import type { FieldProblem, SourceText } from '../schema/field-problem.js';
import { likelyWord } from '../schema/likely-word.js';
import { parseFields } from '../schema/parse-fields.js';
import { API_GROUP, resourceKinds, resourceSchemas } from './resources.js';
import type { Resource } from './resources.js';

/** What Kubernetes keeps beside a name. `managedBy` is for the controller to set, never for a file. */
const ignoredMetadata = new Set([
  'labels',
  'annotations',
  'finalizers',
  'ownerReferences',
  'generateName',
  'managedFields',
  'selfLink',
  'uid',
  'resourceVersion',
  'generation',
  'creationTimestamp',
  'deletionTimestamp',
  'deletionGracePeriodSeconds',
  'managedBy',
]);

/** Whether an object is ours to judge, even if its `apiVersion` or `kind` is wrong. Others have a Plugin kind too. */
export function isMeantAsResource({ apiVersion, kind }: Record<string, unknown>): boolean {
  const group = typeof apiVersion === 'string' ? apiVersion.split('/')[0]! : '';
  if (group === API_GROUP) return true;
  const foreign = group.includes('.') && likelyWord(group, [API_GROUP]) === undefined;
  return !foreign && resourceKinds.some((known) => known === kind);
}

export interface ValidatedResource {
  /** With its defaults, and without what Kubernetes adds. Undefined when there are problems. */
  resource: Resource | undefined;
  problems: FieldProblem[];
}

/**
 * Checks one LaneGroup, Lane or Plugin on its own, as a file or a Kubernetes webhook gives it. `namespace` is for an
 * object that names none. `checkResources` looks across resources, and a Plugin's `config` is for its type to check.
 */
export function validateResource(
  object: unknown,
  { namespace = 'default', sourceText }: { namespace?: string; sourceText?: SourceText } = {},
): ValidatedResource {
  const refused = (path: string[], message: string) => ({ resource: undefined, problems: [{ path, message }] });
  if (!isMapping(object)) return refused([], `must be a mapping, not ${quoted(object)}`);

  const { status, ...fields } = object;
  if (isMapping(fields.metadata)) {
    const own = Object.fromEntries(Object.entries(fields.metadata).filter(([key]) => !ignoredMetadata.has(key)));
    fields.metadata = { ...own, namespace: own.namespace === '' ? namespace : (own.namespace ?? namespace) };
  }

  // A misspelt kind is read as the likely one, whose schema then reports it along with everything else.
  const written = fields.kind ?? fields[likelyWord('kind', Object.keys(fields)) ?? 'kind'];
  const kind = likelyWord(typeof written === 'string' ? written : '', resourceKinds) as Resource['kind'] | undefined;
  if (!kind) {
    const kinds = `one of ${resourceKinds.join(', ')}`;
    if (written === undefined) return refused(['kind'], `is required: ${kinds}`);
    return refused(['kind'], `must be ${kinds}, not ${quoted(written)}`);
  }
  const { value, problems } = parseFields(resourceSchemas[kind], fields, { sourceText });
  return { resource: value, problems };
}
