import type { LaneGroup } from '../../../core/lanes/resources.js';
import { GATEWAY_NAMESPACE } from '../../../core/store/gateways.js';
import type { StoreMirror } from '../store-mirror.js';
import type { Round } from './scraper.js';
import type { RequestStats } from './request-stats.js';

/** No service can have this name. */
export const GATEWAY = '(gateway)';

/** Requests to one service of a group, under the name that the group gives it. */
export interface GroupSample {
  service: string;
  lane: string;
  tag: string;
  stats: RequestStats;
  /** Who counted them: the service's own sidecar, or its caller. A request between two proxies is counted by both. */
  side: 'served' | 'called';
  /** The calling service or `GATEWAY`, with its instance's tag. Absent for a caller outside the group. */
  caller?: { service: string; tag: string };
  /** Whether to add these to the service's total, which has each request once. */
  inTotal: boolean;
}

/** The part of a round that is about one group's services. */
export function samplesIn(group: LaneGroup, mirror: StoreMirror, { samples }: Pick<Round, 'samples'>): GroupSample[] {
  const { namespace } = group.metadata;
  const names = mirror.namesIn(group);
  const withSidecars = new Set(
    group.spec.services.flatMap((service) =>
      mirror
        .instancesOf(namespace, service)
        .flatMap(({ sidecar, tag }) => (sidecar ? `${service} ${tag || 'base'}` : [])),
    ),
  );
  const counted = new Set(
    samples
      .filter((one) => one.direction === 'inbound' && one.namespace === namespace)
      .map(({ service, tag }) => `${names.get(service.toLowerCase()) ?? ''} ${tag}`),
  );

  return samples.flatMap(({ source, direction, lane, tag, stats, ...called }): GroupSample | [] => {
    const service = called.namespace === namespace ? names.get(called.service.toLowerCase()) : undefined;
    if (service === undefined) return [];
    if (direction === 'inbound') return { service, lane, tag, stats, side: 'served', inTotal: true };

    const inGroup = source.namespace === namespace ? names.get(source.service.toLowerCase()) : undefined;
    const name = source.namespace === GATEWAY_NAMESPACE ? GATEWAY : inGroup;
    const caller = name === undefined ? undefined : { service: name, tag: source.tag };
    // Only the caller sees a request that found no instance, or went to one without a sidecar.
    const inTotal = !withSidecars.has(`${service} ${tag}`) && !counted.has(`${service} ${tag}`);
    return { service, lane, tag, stats, side: 'called', caller, inTotal };
  });
}
