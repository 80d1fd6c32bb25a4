import { effectiveLabels } from '../core/kubernetes/effective-labels.js';
import { isStateful, podProgram } from '../core/kubernetes/pod-labels.js';
import { scrapedPaths } from '../core/kubernetes/pod-paths.js';
import type { Annotations } from './annotations.js';
import { flagsOf } from './own-container.js';
import { literal } from './pod.js';
import type { Pod } from './pod.js';

/** The sidecar's flags for what callers must know of its pod. `kind` is the workload's, for a template. */
export function podFactFlags(pod: Pod, annotations: Annotations, kind: string | undefined): string[] {
  const { metadata, spec } = pod;
  const { labels, tagConflict } = effectiveLabels(pod);
  const program = podProgram(labels);
  const paths = [...(annotations['instance-paths'] ?? []), ...scrapedPaths(metadata?.annotations)];
  const flags = flagsOf({
    pod: '$(POD_NAME)',
    node: '$(NODE_NAME)',
    program: program && `${program.component ?? ''}/${program.release ?? ''}`,
    'instance-paths': paths.map(literal),
    'tag-conflict': tagConflict && literal(tagConflict),
  });
  // A template lacks the label that a StatefulSet gives each of its pods.
  return kind === 'StatefulSet' || isStateful(metadata?.labels, spec) ? [...flags, '--stateful'] : flags;
}
