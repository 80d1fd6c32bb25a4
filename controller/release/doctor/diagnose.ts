import { tagOf } from '../../../core/lanes/lane-rule.js';
import { didYouMean } from '../../../core/schema/likely-word.js';
import { laneInForce, resourcesInForce, revisionOf, stateOf } from '../../../core/lanes/rollout-state.js';
import { serviceKey } from '../../../core/lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { Instance } from '../../../core/store/store.js';
import type { Finding } from '../reports.js';
import type { StoreMirror } from '../store-mirror.js';
import { groupedServices, laneHealth, missingBase } from '../status.js';
import { proxyName } from '../metrics/proxy-name.js';
import type { ScrapedProxy } from '../metrics/scraper.js';
import { sharedNames, tagConflicts } from './identity-checks.js';
import { outsideLanes } from './outside-lanes.js';
import { directCalls, droppedLanes, keptLanes } from './traffic-checks.js';

/** A gateway belongs to no namespace. */
const namespaceOf = ({ namespace }: Instance) => (namespace === GATEWAY_NAMESPACE ? '' : namespace);

function lanesWithoutInstances(mirror: StoreMirror): Finding[] {
  return mirror.lanes.flatMap((lane): Finding | [] => {
    const { namespace, name } = lane.metadata;
    const group = mirror.groupOf(lane);
    if (!group) {
      const problem = `lane ${name} is in the group ${lane.spec.group}, which does not exist`;
      return { check: 'lane-without-group', namespace, problem, remedy: 'Apply the LaneGroup, or mend spec.group.' };
    }
    const { problem } = laneHealth(laneInForce(lane, stateOf(lane, mirror.rollouts)), mirror);
    if (problem === undefined) return [];
    const tag = tagOf(lane);
    const hasTagged = mirror.instancesIn(group).some((instance) => instance.tag === tag);
    const remedy = hasTagged
      ? 'Mend that, or disable the lane.'
      : `Label a Deployment's pods "alicloud.service.tag: ${tag}", start a sidecar with --tag ${tag}, or disable the lane.`;
    return { check: 'lane-without-instances', namespace, problem: `lane ${name} ${problem}`, remedy };
  });
}

function tagsWithoutLane(mirror: StoreMirror): Finding[] {
  const reached = new Set<string>();
  for (const lane of mirror.lanes) {
    const group = mirror.groupOf(lane);
    for (const name of group ? mirror.namesIn(group).keys() : []) {
      reached.add(`${serviceKey(lane.metadata.namespace, name)} ${tagOf(lane)}`);
    }
  }
  const grouped = mirror.groups.flatMap((group) => mirror.instancesIn(group));
  // An application's own registration is covered by its sidecar's, when it has one.
  const own = [...mirror.registered, ...grouped].filter(
    ({ tag, application, sidecar }) => tag !== '' && !(application && sidecar),
  );
  return [...new Map(own.map((one) => [`${serviceKey(one.namespace, one.service)} ${one.tag}`, one]))]
    .filter(([key]) => !reached.has(key))
    .map(([, { namespace, service, tag }]) => {
      const lane = mirror.lanes.find((one) => one.metadata.namespace === namespace && tagOf(one) === tag);
      return {
        check: 'tag-without-lane',
        namespace,
        problem: `service ${service} has instances with the tag ${tag}, which no lane sends requests to`,
        remedy: lane
          ? `Add ${service} to spec.services of the lane group ${lane.spec.group}.`
          : `Apply a Lane with the tag ${tag}, in a lane group that lists ${service}; or remove the tag.`,
      };
    });
}

function servicesWithoutBase(mirror: StoreMirror): Finding[] {
  const listed = mirror.groups.flatMap(({ metadata: { namespace }, spec }) =>
    spec.services.flatMap((name) => mirror.programsUnder(namespace, name)).map((service) => ({ namespace, service })),
  );
  const grouped = groupedServices(mirror);
  const ungrouped = mirror.registered.filter((one) => !grouped.has(serviceKey(one.namespace, one.service)));
  const needBase = [...ungrouped.filter(({ tag }) => tag !== ''), ...listed];
  const distinct = new Map(needBase.map((one) => [serviceKey(one.namespace, one.service), one]));

  return [...distinct.values()].flatMap(({ namespace, service }): Finding | [] => {
    const missing = missingBase(mirror, namespace, service);
    if (!missing) return [];
    const finding = (problem: string, remedy: string): Finding => ({ check: 'no-base', namespace, problem, remedy });
    const effect = 'so requests outside its lanes get 503';
    if (missing.why) {
      const problem = `service ${service} has no base instance that can serve, ${effect}: ${missing.why}`;
      return finding(problem, 'Mend that, or run another instance without a tag.');
    }
    if (mirror.instancesOf(namespace, service).length > 0) {
      return finding(`service ${service} has no healthy base instance, ${effect}`, 'Run an instance without a tag.');
    }
    // A name that a group already lists cannot be the one that was meant here.
    const others = ungrouped.filter((one) => one.namespace === namespace).map((one) => one.service);
    const problem = `service ${service} has no instance at all${didYouMean(service, others)}`;
    return finding(problem, 'Start it, or mend its name in the lane group.');
  });
}

/** The proxies that do not route by what the store holds. Just after a change, that may be any of them. */
export function staleProxies(mirror: StoreMirror, proxies: readonly ScrapedProxy[]): string[] {
  const current = revisionOf(resourcesInForce(mirror.resources, mirror.rollouts));
  return proxies
    .filter(({ scrape }) => scrape && (scrape.storeConnected === false || (scrape.revision ?? current) !== current))
    .map(({ instance }) => proxyName(instance));
}

function proxyTroubles(proxies: readonly ScrapedProxy[], stale: readonly string[]): Finding[] {
  return proxies.flatMap(({ instance, scrape, error }): Finding | [] => {
    const namespace = namespaceOf(instance);
    const name = proxyName(instance);
    if (error !== undefined) {
      const remedy = 'Give it an --admin address that this machine can reach, or look from inside its network.';
      return { check: 'unreachable', namespace, problem: `the metrics of ${name} cannot be read: ${error}`, remedy };
    }
    if (!stale.includes(name)) return [];
    const cut = scrape?.storeConnected === false;
    return {
      check: 'stale',
      namespace,
      problem: `${name} is on stale configuration: ${cut ? 'it cannot reach the store' : "its lanes are not the store's"}`,
      remedy: cut
        ? 'Check the network between it and the store, and its credentials. Meanwhile it routes on what it last knew.'
        : 'Look in its log for a document that it cannot read, and check its --store. A restart makes it read everything again.',
    };
  });
}

export function unreadableFinding(problem: string): Finding {
  const remedy =
    'Upgrade Lanemesh if a later release wrote it, or else restore the document. ' +
    'Until then, what the store holds may not be what requests are routed by.';
  return { check: 'store', namespace: '', problem, remedy };
}

/** What is wrong with a mesh, and how to mend it. `stale` are those of `staleProxies` that have stayed so. */
export function diagnose(mirror: StoreMirror, proxies: readonly ScrapedProxy[], stale: readonly string[]): Finding[] {
  // The other checks would judge an old or an empty document.
  if (mirror.problems.size > 0) return [...mirror.problems.values()].map(unreadableFinding);
  return [
    ...droppedLanes(proxies),
    ...keptLanes(proxies),
    ...directCalls(mirror, proxies),
    ...tagConflicts(mirror),
    ...outsideLanes(proxies),
    ...sharedNames(mirror),
    ...servicesWithoutBase(mirror),
    ...lanesWithoutInstances(mirror),
    ...tagsWithoutLane(mirror),
    ...proxyTroubles(proxies, stale),
  ];
}
