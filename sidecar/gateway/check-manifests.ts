import type { Manifest } from '../../core/manifests/manifest.js';
import type { Problem } from '../../core/manifests/problem.js';
import { arrange } from './ingress/arrange.js';
import { findMistakes } from './ingress/mistakes.js';
import { ingressesIn } from './ingress/read-ingress.js';
import { Objects } from './sources/objects.js';
import type { SourceObject } from './sources/objects.js';
import { sourceObject } from './sources/parsed-file.js';

/** What the gateway would report of these manifests. Objects that they name and do not hold may be elsewhere. */
export function checkManifests(
  manifests: readonly Manifest[],
  namespace: string,
  crossNamespaceSecrets = false,
): Problem[] {
  const objects = new Objects(crossNamespaceSecrets);
  const manifestOf = new Map<SourceObject, Manifest>();
  const problems: Problem[] = [];
  for (const manifest of manifests) {
    const object = sourceObject(manifest, namespace);
    if (object?.name === '') problems.push(manifest.problem(['metadata', 'name'], 'is required'));
    if (!object?.name) continue;
    objects.put(object);
    manifestOf.set(object, manifest);
  }
  for (const [object, found] of findMistakes(objects, arrange(ingressesIn(objects), false), false)) {
    problems.push(...found.map(({ path, message }) => manifestOf.get(object)!.problem(path, message)));
  }
  return problems;
}
