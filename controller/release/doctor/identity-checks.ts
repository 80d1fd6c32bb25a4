// Instances whose program or tag is in doubt.
import type { Finding } from '../reports.js';
import type { StoreMirror } from '../store-mirror.js';

export function sharedNames(mirror: StoreMirror): Finding[] {
  const findings = mirror.registered.flatMap((instance): Finding | [] => {
    const rivals = mirror.rivalServices(instance);
    if (!rivals) return [];
    const { namespace, service, tag } = instance;
    return {
      check: 'shared-name',
      namespace,
      problem:
        `the Services ${rivals.join(' and ')} lead to different pods that are all named ${service}, ` +
        `and neither selects its ${tag} pods, so those get the ${tag} calls of both`,
      remedy: "Name each program with the label lanemesh.io/service, or give the tagged pods their base's labels.",
    };
  });
  return withoutRepeats(findings);
}

export function tagConflicts(mirror: StoreMirror): Finding[] {
  const grouped = mirror.groups.flatMap((group) => mirror.instancesIn(group));
  // An application's own registration is covered by its sidecar's, when it has one.
  const instances = [...mirror.registered, ...grouped].filter(({ application, sidecar }) => !(application && sidecar));
  const findings = instances.flatMap(({ namespace, service, tag, tagConflict }): Finding | [] => {
    if (tagConflict === undefined) return [];
    return {
      check: 'tag-conflict',
      namespace,
      problem: `an instance of ${service} is taken for ${tag}, but its tag is in doubt: ${tagConflict}`,
      remedy: 'Make the two agree, and restart it. Until then, whatever reads the other one routes it differently.',
    };
  });
  return withoutRepeats(findings);
}

function withoutRepeats(findings: readonly Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [`${finding.namespace} ${finding.problem}`, finding])).values()];
}
