// What the proxies' counters show of requests that lose their lane, or get one that is not theirs.
import { formatAddress } from '../../../core/address.js';
import { BASE, serviceKey } from '../../../core/lanes/tag.js';
import type { Instance } from '../../../core/store/store.js';
import type { ScrapedProxy } from '../metrics/scraper.js';
import type { Finding } from '../reports.js';
import type { StoreMirror } from '../store-mirror.js';

/**
 * A sidecar counts a call as lost when it has no id and overlaps a request in a lane, as the calls of base requests and
 * of background jobs also do. So a service is blamed only if its requests in lanes also seem to cause this few calls,
 * compared with its base requests.
 */
const FEWER_CALLS = 0.75;
const LOST_BY_CHANCE = 0.1;

export function droppedLanes(proxies: readonly ScrapedProxy[]): Finding[] {
  const none = () => ({ lost: 0, lanes: { served: 0, calls: 0 }, base: { served: 0, calls: 0 } });
  const services = new Map<string, { instance: Instance } & ReturnType<typeof none>>();
  for (const { instance, scrape } of proxies) {
    // A tagged instance's calls take its own tag, whatever they carry.
    if (!scrape || instance.tag !== '') continue;
    const key = serviceKey(instance.namespace, instance.service);
    const sums = services.get(key) ?? { instance, ...none() };
    services.set(key, sums);
    sums.lost += scrape.contextLost;
    for (const { direction, service, lane, stats } of scrape.series.values()) {
      const side = lane === BASE ? sums.base : sums.lanes;
      if (direction === 'inbound') side.served += stats.requests;
      else if (direction === 'outbound' && service !== '') side.calls += stats.requests;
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

export function keptLanes(proxies: readonly ScrapedProxy[]): Finding[] {
  return proxies.flatMap(({ instance, scrape }): Finding | [] => {
    if (!scrape?.staleLaneCalls) return [];
    return {
      check: 'stale-lane',
      namespace: instance.namespace,
      problem:
        `${instance.service} at ${formatAddress(instance)} has made ${scrape.staleLaneCalls} calls in the lane of a ` +
        'request that ended over a minute before, so other requests may be running in that lane',
      remedy:
        'Look for a worker loop or a timer that is first started during a request, and start it with the application. ' +
        'A long job that belongs to its request is counted too, and does no harm.',
    };
  });
}

export function directCalls(mirror: StoreMirror, proxies: readonly ScrapedProxy[]): Finding[] {
  const counts = new Map<string, { instance: Instance; calls: number }>();
  for (const { instance, scrape } of proxies) {
    if (!scrape?.directCalls) continue;
    const key = `${serviceKey(instance.namespace, instance.service)} ${instance.tag}`;
    counts.set(key, { instance, calls: (counts.get(key)?.calls ?? 0) + scrape.directCalls });
  }
  return [...counts.values()].flatMap(({ instance: { namespace, service, tag }, calls }): Finding | [] => {
    const groups = mirror.groups.filter(
      (group) => group.metadata.namespace === namespace && mirror.namesIn(group).has(service.toLowerCase()),
    );
    // A group that says either has made its choice, and the count may be from before.
    if (groups.some(({ spec }) => spec.directCalls !== undefined)) return [];
    const where = groups[0] ? `the lane group ${groups[0].metadata.name}` : `a lane group that lists ${service}`;
    return {
      check: 'direct-calls',
      namespace,
      problem: `the ${tag} instances of ${service} have served ${calls} requests with no lane, from callers with no sidecar`,
      remedy:
        `Give those callers a sidecar, or set "directCalls: handOver" in ${where}. ` +
        'If a canary Ingress sends them there on purpose, set "directCalls: serve".',
    };
  });
}
