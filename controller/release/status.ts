import { formatAddress } from '../../core/address.js';
import { tagOf } from '../../core/lanes/lane-rule.js';
import { asWritten, describeSwitch } from '../../core/lanes/lane-switch.js';
import type { Lane, LaneGroup } from '../../core/lanes/resources.js';
import { laneInForce, stateOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { BASE, serviceKey } from '../../core/lanes/tag.js';
import type { IdleReason, ServiceInstance } from '../../core/mesh/service-instances.js';
import { didYouMean } from '../../core/schema/likely-word.js';
import { GATEWAY_NAMESPACE } from '../../core/store/gateways.js';
import type { Instance } from '../../core/store/store.js';
import type { StoreMirror } from './store-mirror.js';
import { actionsIn } from './rollouts/steer.js';
import type { GroupView, InstanceView, LaneView, RolloutView } from './reports.js';

const MAX_NAMED_INSTANCES = 3;

const IDLE_REASONS: Record<IdleReason, string> = {
  unhealthy: 'is not healthy',
  'zero-weight': 'has weight 0',
  unselected: 'is not behind the Kubernetes Service that callers use',
};

/** Why none of `instances` serves, such as `b at 10.0.0.7:80 has weight 0`. Undefined if there are none. */
function whyIdle(instances: readonly ServiceInstance[]): string | undefined {
  const reasons = instances.flatMap((instance) =>
    instance.idle ? `${instance.service} at ${formatAddress(instance)} ${IDLE_REASONS[instance.idle]}` : [],
  );
  const named = reasons.slice(0, MAX_NAMED_INSTANCES);
  if (reasons.length > named.length) named.push(`and ${reasons.length - named.length} more`);
  return named.join(', ') || undefined;
}

/**
 * How many instances serve a lane, and what is wrong if it is enabled and none does. `lane` is the lane in force, and
 * `problem` follows the words "lane NAME".
 */
export function laneHealth(lane: Lane, mirror: StoreMirror): Pick<LaneView, 'instances' | 'problem'> {
  const group = mirror.groupOf(lane);
  const tag = tagOf(lane);
  const all = group ? mirror.instancesIn(group) : [];
  const tagged = all.filter((instance) => instance.tag === tag);
  const instances = tagged.filter(({ idle }) => !idle).length;
  if (instances > 0 || !lane.spec.enabled) return { instances };

  const effect = `so its requests ${lane.spec.fallback === 'none' ? 'get 503' : 'all go to base'}`;
  const why = whyIdle(tagged);
  if (why) return { instances, problem: `has no instance with the tag ${tag} that can serve, ${effect}: ${why}` };
  const hint = didYouMean(tag, all.map((instance) => instance.tag).filter(Boolean));
  return { instances, problem: `has no healthy instance with the tag ${tag}, ${effect}${hint}` };
}

/** Undefined when base serves. Otherwise it has the reason, if there are base instances to give one for. */
export function missingBase(mirror: StoreMirror, namespace: string, service: string): { why?: string } | undefined {
  const base = mirror.instancesOf(namespace, service).filter(({ tag }) => tag === '');
  return base.some(({ idle }) => !idle) ? undefined : { why: whyIdle(base) };
}

const byName = (a: { name: string }, b: { name: string }) => a.name.localeCompare(b.name, 'en');

function rolloutView(state: RolloutState | undefined): RolloutView {
  if (!state) {
    const message = 'It starts once a controller or a console is running';
    return { phase: 'Pending', step: 0, watchedMs: 0, message, holding: false, actions: [] };
  }
  const { phase, step, watchedMs, message, regressions, holding = false } = state;
  return { phase, step, watchedMs, message, regressions, holding, actions: actionsIn(phase) };
}

function instanceView(instance: ServiceInstance): InstanceView {
  const { tag, healthy, sidecar, idle } = instance;
  return { address: formatAddress(instance), tag: tag || BASE, healthy, sidecar: sidecar !== undefined, idle };
}

function byTagAndAddress(a: InstanceView, b: InstanceView): number {
  return `${a.tag} ${a.address}`.localeCompare(`${b.tag} ${b.address}`, 'en', { numeric: true });
}

/** A group with its instances and lanes, as the console and `lanemesh status` show it. */
export function groupView(
  group: LaneGroup,
  mirror: StoreMirror,
  progressOf = (lane: Lane) => stateOf(lane, mirror.rollouts),
): GroupView {
  const { namespace, name } = group.metadata;
  const services = [...new Set(group.spec.services)].map((service) => ({
    name: service,
    instances: mirror.instancesOf(namespace, service).map(instanceView).sort(byTagAndAddress),
  }));
  const lanes = mirror.lanesOf(group).map((lane): LaneView => {
    const state = progressOf(lane);
    const inForce = laneInForce(lane, state);
    const { switchedOff } = lane.metadata;
    return {
      name: lane.metadata.name,
      tag: tagOf(lane),
      spec: asWritten(lane).spec,
      enabled: inForce.spec.enabled,
      ratio: inForce.spec.ratio ?? 0,
      ...laneHealth(inForce, mirror),
      switchedOff: switchedOff && describeSwitch(lane, switchedOff.at),
      rollout: lane.spec.rollout && rolloutView(state),
    };
  });
  return { namespace, name, services, lanes: lanes.sort(byName) };
}

/** The keys of every name that some group's services go by. */
export function groupedServices(mirror: StoreMirror): Set<string> {
  const keysOf = (group: LaneGroup) =>
    [...mirror.namesIn(group).keys()].map((name) => serviceKey(group.metadata.namespace, name));
  return new Set(mirror.groups.flatMap(keysOf));
}

/** The groups of one namespace or of all, and the registrations there that are in no group. */
export function meshStatus(mirror: StoreMirror, namespace?: string): { groups: GroupView[]; ungrouped: Instance[] } {
  const isShown = (name: string) => name === (namespace ?? name) && name !== GATEWAY_NAMESPACE;
  const grouped = groupedServices(mirror);
  return {
    groups: mirror.groups.filter(({ metadata }) => isShown(metadata.namespace)).map((one) => groupView(one, mirror)),
    ungrouped: mirror.registered.filter(
      (one) => isShown(one.namespace) && !grouped.has(serviceKey(one.namespace, one.service)),
    ),
  };
}
