import { BASE, serviceKey } from '../../../core/lanes/tag.js';
import type { DataPlane } from '../../data-plane/data-plane.js';
import { requestFamilies } from '../../telemetry/request-metrics.js';
import type { Identity } from '../identity.js';
import type { Listing } from './lane-listing.js';
import type { ReportedCalls } from './report.js';

/** Adds a JVM's calls to the request metrics. Every label is one that the sidecar knows from the store. */
export function countCalls(
  plane: DataPlane,
  self: Identity,
  { lanes }: Listing,
  reported: readonly ReportedCalls[],
): void {
  const { catalog } = plane;
  const { requests, errors, fallbacks, duration } = requestFamilies(plane.metrics);
  const known = (tag: string) => {
    if (tag === '') return BASE;
    return catalog.lanes.tags.has(tag) ? tag : 'unknown';
  };

  for (const calls of reported) {
    const { direction, code } = calls;
    const count = calls.buckets.reduce((sum, each) => sum + each);
    // As for HTTP, a call outside the mesh has no service and no lane.
    let labels = [direction, '', '', BASE, 'none'];
    if (direction === 'inbound') {
      labels = [direction, self.namespace, self.service, known(calls.lane), self.tag || BASE];
    } else {
      const [namespace = '', name = ''] = calls.service.split('/', 2);
      if (catalog.knows(namespace, name)) {
        const { service } = catalog.service(namespace, name);
        const tag = calls.tag === 'none' ? 'none' : known(calls.tag);
        labels = [direction, namespace, service, known(calls.lane), tag];
        const laneIsOn = lanes.get(serviceKey(namespace, name))?.byTag.has(calls.lane);
        if (tag === BASE && laneIsOn) fallbacks.with(...labels).value += count;
      }
    }
    requests.with(...labels, code).value += count;
    errors.with(...labels).value += code === '5xx' ? count : 0;
    duration.with(...labels).add(calls.buckets, calls.seconds);
  }
}
