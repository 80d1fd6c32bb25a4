import { formatAddress } from '../../core/address.js';
import { tagOf } from '../../core/lanes/lane-rule.js';
import type { Lane, LaneGroup } from '../../core/lanes/resources.js';
import { laneInForce, stateOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { BASE } from '../../core/lanes/tag.js';
import type { Picture } from '../release/metrics/picture.js';
import { actionsIn } from '../release/rollouts/steer.js';
import type { GroupView, RolloutView } from './views.js';

const byName = (a: { name: string }, b: { name: string }) => a.name.localeCompare(b.name, 'en');

function rolloutView(state: RolloutState | undefined): RolloutView {
  if (!state) {
    const message = 'It starts once a controller or a console is running';
    return { phase: 'Pending', step: 0, watchedMs: 0, message, holding: false, actions: [] };
  }
  const { phase, step, watchedMs, message, regressions, holding = false } = state;
  return { phase, step, watchedMs, message, regressions, holding, actions: actionsIn(phase) };
}

/** A group with its instances and lanes, as the console and `lanemesh status` show it. */
export function groupView(
  group: LaneGroup,
  picture: Picture,
  progressOf = (lane: Lane) => stateOf(lane, picture.rollouts),
): GroupView {
  const { namespace, name } = group.metadata;
  const services = [...new Set(group.spec.services)].map((service) => ({
    name: service,
    instances: picture
      .instancesOf(namespace, service)
      .map((one) => ({
        address: formatAddress(one),
        tag: one.tag || BASE,
        healthy: one.healthy,
        sidecar: !!one.sidecar,
      }))
      .sort((a, b) => `${a.tag} ${a.address}`.localeCompare(`${b.tag} ${b.address}`, 'en', { numeric: true })),
  }));
  const lanes = picture.lanesOf(group).map((lane) => {
    const state = progressOf(lane);
    const { enabled, ratio = 0 } = laneInForce(lane, state).spec;
    const tag = tagOf(lane);
    const instances = services.flatMap((service) => picture.serving(namespace, service.name, tag)).length;
    const rollout = lane.spec.rollout && rolloutView(state);
    return { name: lane.metadata.name, tag, spec: lane.spec, enabled, ratio, instances, rollout };
  });
  return { namespace, name, services, lanes: lanes.sort(byName) };
}
