// Instances whose program or tag is in doubt.
import type { Finding } from '../reports.js';
import type { StoreMirror } from '../store-mirror.js';

export function sharedNames(mirror: StoreMirror): Finding[] {
  const findings = mirror.registered.flatMap((instance): Finding | [] => {
    const division = mirror.divisionAround(instance);
    if (!division) return [];
    const { namespace, service, tag } = instance;
    return {
      check: 'shared-name',
      namespace,
      problem:
        `the Service ${division.service} selects only some of the base pods named ${service}, so they may be several programs; ` +
        `no Service selects its ${tag} pods, so no call through a Service reaches them`,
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
