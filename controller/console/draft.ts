import { Document, isMap, visit } from 'yaml';
import type { Resource } from '../../core/lanes/resources.js';
import { parseManifests } from '../../core/manifests/parse-manifests.js';
import type { Problem } from '../../core/manifests/problem.js';
import { ResourceSet } from '../../core/manifests/resource-set.js';
import type { Draft } from './views.js';

/** A manifest as a person would write it: a condition, a step or a route on one line. kubectl reads YAML 1.1. */
export function toYaml(manifest: unknown): string {
  const document = new Document(manifest, { compat: 'yaml-1.1' });
  visit(document, {
    Seq(_, list) {
      for (const item of list.items) if (isMap(item)) item.flow = true;
    },
  });
  return document.toString({ lineWidth: 0 });
}

const inWords = ({ line, field, message }: Problem) =>
  [line && `Line ${line}`, field, message].filter(Boolean).join(': ');

/** Checks one lane's YAML just as `lanemesh apply` would. */
export async function readDraft(yaml: string, namespace: string, stored: readonly Resource[]): Promise<Draft> {
  const set = await ResourceSet.from(parseManifests(yaml, 'lane'), { namespace });
  const problems = [...set.problems, ...set.check(stored)].map(inWords);
  const [lane, ...others] = [...set.resources, ...set.others];
  if (problems.length > 0) return { yaml, problems };
  if (others.length > 0 || !lane || !('spec' in lane) || lane.kind !== 'Lane') {
    return { yaml, problems: ['The YAML must hold one Lane and nothing else'] };
  }
  return { yaml, lane, problems };
}
