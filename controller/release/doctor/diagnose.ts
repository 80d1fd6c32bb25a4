import { formatAddress } from '../../../core/address.js';
import { tagOf } from '../../../core/lanes/lane-rule.js';
import { didYouMean } from '../../../core/schema/likely-word.js';
import { laneInForce, resourcesInForce, revisionOf, stateOf } from '../../../core/lanes/rollout-state.js';
import { BASE, serviceKey } from '../../../core/lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { Instance } from '../../../core/store/store.js';
import type { Finding } from '../../console/views.js';
import type { Picture } from '../metrics/picture.js';
import type { Proxy } from '../metrics/scraper.js';

/**
 * A sidecar counts a call as lost when it has no id and overlaps a request in a lane, as the calls of base requests and
 * of background jobs also do. So a service is blamed only if its requests in lanes also seem to cause this few calls,
 * compared with its base requests.
 */
const FEWER_CALLS = 0.75;
const LOST_BY_CHANCE = 0.1;

function nameOf(instance: Instance): string {
  const what = instance.namespace === GATEWAY_NAMESPACE ? 'the gateway' : `the sidecar of ${instance.service}`;
  return `${what} at ${formatAddress(instance)}`;
}

/** A gateway belongs to no namespace. */
const namespaceOf = ({ namespace }: Instance) => (namespace === GATEWAY_NAMESPACE ? '' : namespace);

function droppedLanes(proxies: readonly Proxy[]): Finding[] {
  const none = () => ({ lost: 0, lanes: { served: 0, calls: 0 }, base: { served: 0, calls: 0 } });
  const services = new Map<string, { instance: Instance } & ReturnType<typeof none>>();
  for (const { instance, reading } of proxies) {
    // A tagged instance's calls take its own tag, whatever they carry.
    if (!reading || instance.tag !== '') continue;
    const key = serviceKey(instance.namespace, instance.service);
    const sums = services.get(key) ?? { instance, ...none() };
    services.set(key, sums);
    sums.lost += reading.contextLost;
    for (const { direction, service, lane, tally } of reading.series.values()) {
      const side = lane === BASE ? sums.base : sums.lanes;
      if (direction === 'inbound') side.served += tally.requests;
      else if (direction === 'outbound' && service !== '') side.calls += tally.requests;
    }
  }
  return [...services.values()]
    .filter(({ lost, lanes }) => lost > lanes.served * LOST_BY_CHANCE)
    .filter(({ lanes, base }) => lanes.calls * base.served < FEWER_CALLS * base.calls * lanes.served)
    .map(({ instance: { namespace, service }, lanes: { served, calls } }) => ({
      check: 'context-lost',
      namespace,
      problem: `service ${service} drops the lane: it served ${served} requests in lanes, and ${calls} of its calls stayed in one`,
      remedy:
        'Make it copy baggage, traceparent or x-request-id from each request to the calls that the request causes. ' +
        'An OpenTelemetry agent does that with no change to the code.',
    }));
}

function lanesWithoutInstances(picture: Picture): Finding[] {
  return picture.lanes.flatMap((lane): Finding | [] => {
    const { namespace, name } = lane.metadata;
    const group = picture.groupOf(lane);
    if (!group) {
      const problem = `lane ${name} is in the group ${lane.spec.group}, which does not exist`;
      return { check: 'lane-without-group', namespace, problem, remedy: 'Apply the LaneGroup, or mend spec.group.' };
    }
    const tag = tagOf(lane);
    const { enabled, fallback } = laneInForce(lane, stateOf(lane, picture.rollouts)).spec;
    if (!enabled || group.spec.services.some((service) => picture.serving(namespace, service, tag).length > 0))
      return [];
    const tags = group.spec.services.flatMap((service) =>
      picture.instancesOf(namespace, service).map((one) => one.tag),
    );
    const effect = fallback === 'none' ? 'get 503' : 'all go to base';
    return {
      check: 'lane-without-instances',
      namespace,
      problem: `lane ${name} has no healthy instance with the tag ${tag}, so its requests ${effect}${didYouMean(
        tag,
        tags.filter((one) => one && one !== tag),
      )}`,
      remedy: `Label a Deployment's pods "alicloud.service.tag: ${tag}", start a sidecar with --tag ${tag}, or disable the lane.`,
    };
  });
}

function tagsWithoutLane(picture: Picture): Finding[] {
  const reached = new Set<string>();
  for (const lane of picture.lanes) {
    const group = picture.groupOf(lane);
    for (const name of group ? picture.namesIn(group).keys() : []) {
      reached.add(`${serviceKey(lane.metadata.namespace, name)} ${tagOf(lane)}`);
    }
  }
  const grouped = picture.groups.flatMap(({ metadata, spec }) =>
    spec.services.flatMap((service) => picture.instancesOf(metadata.namespace, service)),
  );
  // An application's own registration is covered by its sidecar's, when it has one.
  const own = [...picture.registered, ...grouped].filter(
    ({ tag, application, sidecar }) => tag !== '' && !(application && sidecar),
  );
  return [...new Map(own.map((one) => [`${serviceKey(one.namespace, one.service)} ${one.tag}`, one]))]
    .filter(([key]) => !reached.has(key))
    .map(([, { namespace, service, tag }]) => {
      const lane = picture.lanes.find((one) => one.metadata.namespace === namespace && tagOf(one) === tag);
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

function servicesWithoutBase(picture: Picture): Finding[] {
  const listed = picture.groups.flatMap(({ metadata: { namespace }, spec }) =>
    spec.services.map((service) => ({ namespace, service })),
  );
  // A name that a group already lists is not what another was meant to be.
  const keys = new Set(listed.map((one) => serviceKey(one.namespace, one.service)));
  const unlisted = picture.registered.filter((one) => !keys.has(serviceKey(one.namespace, one.service)));
  const all = [...picture.registered.filter(({ tag }) => tag !== ''), ...listed];
  return [...new Map(all.map((one) => [serviceKey(one.namespace, one.service), one])).values()]
    .filter(({ namespace, service }) => picture.serving(namespace, service, '').length === 0)
    .map(({ namespace, service }) => {
      const known = picture.instancesOf(namespace, service).length > 0;
      const others = unlisted.filter((one) => one.namespace === namespace).map((one) => one.service);
      return {
        check: 'no-base',
        namespace,
        problem: known
          ? `service ${service} has no healthy base instance, so requests outside its lanes get 503`
          : `service ${service} has no instance at all${didYouMean(service, others)}`,
        remedy: known ? 'Run an instance without a tag.' : 'Start it, or mend its name in the lane group.',
      };
    });
}

/** The proxies that do not route by what the store holds. Just after a change, that may be any of them. */
export function staleProxies(picture: Picture, proxies: readonly Proxy[]): string[] {
  const current = revisionOf(resourcesInForce(picture.resources, picture.rollouts));
  return proxies
    .filter(({ reading }) => reading && (reading.storeConnected === false || (reading.revision ?? current) !== current))
    .map(({ instance }) => nameOf(instance));
}

function proxyTroubles(proxies: readonly Proxy[], stale: readonly string[]): Finding[] {
  return proxies.flatMap(({ instance, reading, error }): Finding | [] => {
    const [namespace, name] = [namespaceOf(instance), nameOf(instance)];
    if (error !== undefined) {
      const remedy = 'Give it an --admin address that this machine can reach, or look from inside its network.';
      return { check: 'unreachable', namespace, problem: `the figures of ${name} cannot be read: ${error}`, remedy };
    }
    if (!stale.includes(name)) return [];
    const cut = reading?.storeConnected === false;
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

/** What is wrong with a mesh, and how to mend it. `stale` are those of `staleProxies` that have stayed so. */
export function diagnose(picture: Picture, proxies: readonly Proxy[], stale: readonly string[]): Finding[] {
  return [
    ...droppedLanes(proxies),
    ...servicesWithoutBase(picture),
    ...lanesWithoutInstances(picture),
    ...tagsWithoutLane(picture),
    ...proxyTroubles(proxies, stale),
  ];
}
