import { quoted } from '../../../core/schema/field-problem.js';
import type { FieldPath } from '../../../core/schema/field-problem.js';
import { messageOf } from '../../../core/log.js';
import type { Share } from './annotations/destination.js';
import type { Settings } from './annotations/families.js';
import { readAnnotations } from './annotations/read-annotations.js';
import type { Annotations } from './annotations/read-annotations.js';
import { ingressSchema, remainsSchema } from './schema.js';
import type { IngressSpec } from './schema.js';
import { literalPath } from '../matching/match-table.js';
import { compilePattern, literalStart } from '../matching/pattern.js';
import type { PathMatch } from '../matching/match-table.js';
import { memoised, parseQuickly } from '../sources/objects.js';
import type { Objects, SourceObject } from '../sources/objects.js';

/** One path of an Ingress, or its default backend. */
export interface Rule {
  ingress: Ingress;
  /** Empty for every host. */
  host: string;
  /** As it was written. Empty for a default backend, which has no `match`. */
  path: string;
  match: PathMatch | undefined;
  /** Equal for the rules that compete for the same requests, as a canary's and its main route's do. */
  key: string;
  /** Where its requests go. With none, the rule has a mistake and refuses them. */
  shares: readonly Share[];
  at: FieldPath;
}

/** What one Ingress says, with no regard to any other object. */
export interface Ingress extends Annotations {
  source: SourceObject;
  namespace: string;
  name: string;
  /** Sorts the oldest first. */
  seniority: string;
  hosts: string[];
  rules: Rule[];
  tls: IngressSpec['tls'];
}

type PathSpec = NonNullable<IngressSpec['rules'][number]['http']>['paths'][number];

const PATTERN_SIGNS = /[\\+*?()|[\]{}^$]/;
const KINDS = { Exact: 'exact', Prefix: 'prefix', ImplementationSpecific: 'start' } as const;

/** It throws for a path that cannot be used. */
function matchFor({ path, pathType }: PathSpec, rewrite: Settings['rewrite']): PathMatch {
  const signs = PATTERN_SIGNS.test(path);
  const isPattern = rewrite && (signs ? rewrite.useRegex || rewrite.to : rewrite.useRegex && pathType !== 'Exact');
  if (!/^(?:\/|$)/.test(isPattern ? path.replace(/^\^/, '') : path)) {
    throw new Error(`${quoted(path)} must start with "/"`);
  }
  if (!isPattern) return literalPath(KINDS[pathType], path);
  const pattern = compilePattern(path, rewrite.dialect === 'nginx');
  const text = literalStart(path.replace(/^\^/, ''));
  return { kind: pathType === 'Exact' ? 'exact' : 'start', text, pattern, length: path.length };
}

function sharesFor({ service }: PathSpec['backend'], { settings, namespace }: Ingress): readonly Share[] {
  if (settings.destination) return settings.destination;
  if (!service) return [];
  return [
    {
      share: 1,
      service: { namespace, name: service.name, port: service.port?.name || service.port?.number || undefined },
    },
  ];
}

function addRule(ingress: Ingress, host: string, spec: PathSpec, at: FieldPath, sound: boolean): void {
  const { path, pathType } = spec;
  const { rewrite } = ingress.settings;
  const report = (field: string, message: string) => ingress.problems.push({ path: [...at, field], message });
  const shares = sharesFor(spec.backend, ingress);
  if (sound && !spec.backend.service && !ingress.written.has('destination')) {
    report('backend', 'needs a service; a resource works only with the destination annotation');
  }
  const key = pathType === 'Exact' ? `=${path}` : `~${path.replace(/\/$/, '')}`;
  let match: PathMatch | undefined;
  try {
    // Without its rewrite, the backend would get paths that it does not expect.
    if (rewrite || !ingress.written.has('rewrite')) match = matchFor(spec, rewrite);
  } catch (error) {
    report('path', messageOf(error));
  }
  if (!match) {
    // The requests that it was meant for must not reach a broader route, past its access rules.
    const start = literalStart(path.replace(/^\^/, ''));
    if (start.length <= 1 && !isGuarded(ingress)) return;
    match = start === path ? literalPath(KINDS[pathType], path) : literalPath('start', start);
    ingress.rules.push({ ingress, host, path, match, key, shares: [], at });
    return;
  }
  if (!match.pattern && /\(.*\)|\.[*+]|\/\*$/.test(path) && !ingress.isCanary) {
    report('path', `${quoted(path)} is matched as plain text; add use-regex: "true" if it is a pattern`);
  } else if (rewrite?.to && rewrite.to.highestGroup > (match.pattern?.groupCount() ?? 0)) {
    report('path', `has no group ${rewrite.to.highestGroup}, which rewrite-target uses; it is taken as empty`);
  }
  ingress.rules.push({ ingress, host, path, match, key, shares, at });
}

/** Whether the Ingress limits who may use its routes. */
export function isGuarded({ written, closes }: Annotations): boolean {
  return closes !== undefined || written.has('routeRanges') || written.has('basicAuth') || written.has('externalAuth');
}

export const readIngress = memoised((source: SourceObject): Ingress => {
  const { namespace, name, object } = source;
  const { value, problems } = parseQuickly(ingressSchema, object);
  const { metadata, spec }: { metadata: { annotations: Record<string, string> }; spec: IngressSpec } =
    value ?? remainsSchema.parse(object);
  const created = (object.metadata as { creationTimestamp?: unknown }).creationTimestamp;
  const ingress: Ingress = {
    ...readAnnotations(metadata.annotations, namespace),
    source,
    namespace,
    name,
    seniority: `${typeof created === 'string' ? created : '~'} ${namespace} ${name}`,
    hosts: [...new Set(spec.rules.map(({ host }) => host))],
    rules: [],
    tls: spec.tls,
  };
  ingress.problems.push(...problems);
  if (!value) ingress.closes ??= 'route';
  if (ingress.settings.externalAuth?.url.byHost && (ingress.hosts.includes('') || spec.defaultBackend)) {
    const message =
      "uses $host, which a client chooses freely where a rule has no host. The Ingress's routes refuse traffic";
    ingress.problems.push({ path: ingress.written.get('externalAuth')!.path, message });
    ingress.closes ??= 'route';
  }

  for (const [i, { host, http }] of spec.rules.entries()) {
    for (const [j, path] of (http?.paths ?? []).entries()) {
      addRule(ingress, host, path, ['spec', 'rules', i, 'http', 'paths', j], value !== undefined);
    }
  }
  if (spec.defaultBackend) {
    const at = ['spec', 'defaultBackend'];
    const shares = sharesFor(spec.defaultBackend, ingress);
    if (shares.length === 0) ingress.problems.push({ path: at, message: 'needs a service' });
    for (const host of ingress.hosts.length > 0 ? ingress.hosts : ['']) {
      ingress.rules.push({ ingress, host, path: '', match: undefined, key: 'default', shares, at });
    }
  }
  return ingress;
});

/** Oldest first. */
export function ingressesIn(objects: Objects): Ingress[] {
  return objects
    .all('Ingress')
    .map(readIngress)
    .sort((a, b) => (a.seniority < b.seniority ? -1 : 1));
}
