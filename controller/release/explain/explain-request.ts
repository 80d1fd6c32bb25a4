import type { Explanation, SampleRequest } from '../reports.js';
import type { StoreMirror } from '../store-mirror.js';
import { Entry } from '../../../core/lanes/entry.js';
import { tagOf } from '../../../core/lanes/lane-rule.js';
import { describeSwitch } from '../../../core/lanes/lane-switch.js';
import { didYouMean } from '../../../core/schema/likely-word.js';
import type { Lane, LaneGroup } from '../../../core/lanes/resources.js';
import { stateOf } from '../../../core/lanes/rollout-state.js';
import type { Instance } from '../../../core/store/store.js';
import { BASE } from '../../../core/lanes/tag.js';
import { UserError } from '../../../core/user-error.js';
import { Failure } from '../../../sidecar/proxy/failure.js';
import type { RequestHead } from '../../../sidecar/proxy/message.js';
import { claimedLane } from '../../../sidecar/routing/carriers.js';
import { Catalog } from '../../../sidecar/routing/catalog.js';
import type { MeshUpstream } from '../../../sidecar/routing/upstream.js';
import { outsideLanes } from '../doctor/outside-lanes.js';
import type { ScrapedProxy } from '../metrics/scraper.js';
import { chancesOf } from './chances.js';
import { reasonFor } from './reasons.js';
import { parseRequest } from './sample-request.js';

/** Where a request comes in, what puts it in a lane there, and those two in a sentence. */
export interface Arrival {
  upstream: MeshUpstream;
  entry: Entry;
  how: string;
  /** The tag that the route gives every request, whatever the lanes' rules say. */
  pinned?: string;
}

/** Finds a request's route as the gateway would. It throws a UserError when the gateway would answer by itself. */
export type RouteFinder = (request: RequestHead, catalog: Catalog) => Promise<Arrival>;

function arrivalWithoutRoutes(
  catalog: Catalog,
  mirror: StoreMirror,
  request: RequestHead,
  sample: SampleRequest,
): Arrival {
  const service = sample.service || undefined;
  const { namespace } = catalog;
  const groups = mirror.groups.filter(
    ({ metadata }) => metadata.namespace === namespace && metadata.name === (sample.group ?? metadata.name),
  );
  const named = service === undefined ? catalog.resolve(request.authority) : undefined;
  if (named) {
    const { sidecar, byTag } = named.lanes;
    if (sidecar) {
      return {
        upstream: named,
        entry: sidecar,
        how: `It goes straight to ${named.service}, whose sidecar is an entry.`,
      };
    }
    // Between services nothing is matched again: a call keeps the lane that it carries.
    return {
      upstream: named,
      entry: new Entry([], byTag),
      how: `It is a call to ${named.service} from inside the mesh.`,
    };
  }

  const listed = groups.flatMap(({ spec }) => spec.services);
  if (service !== undefined && !catalog.resolve(service)) {
    throw new UserError(`there is no service "${service}" in namespace ${namespace}${didYouMean(service, listed)}`);
  }
  if (service === undefined && groups.length !== 1) {
    if (groups.length === 0) {
      throw new UserError(`there is no lane group in namespace ${namespace}, so every request is base`);
    }
    throw new UserError(
      `the URL does not tell which service this is for; give --routes, or --service with one of ${listed.join(', ')}`,
    );
  }
  const name = service ?? groups[0]!.spec.entry.services[0] ?? listed[0]!;
  const upstream = catalog.resolve(name) ?? catalog.service(namespace, name);
  const { gateway, sidecar } = upstream.lanes;
  const guess = service === undefined ? ', taken to be the entry as the first service of its group' : '';
  if (sidecar && gateway.rules.length === 0) {
    return { upstream, entry: sidecar, how: `It enters at the sidecar of ${name}${guess}.` };
  }
  return { upstream, entry: gateway, how: `It enters through the gateway at ${name}${guess}.` };
}

/** What the routing table offers a request in `lane`. */
function hopAt(upstream: MeshUpstream, lane: string): Explanation['outcomes'][number]['hops'][number] {
  const { service } = upstream;
  const candidates = upstream.candidates(lane);
  if (candidates instanceof Failure) {
    return { service, instances: [], fellBack: false, failure: `${candidates.status}: ${candidates.message}` };
  }
  const first = candidates[0]!;
  const instances = candidates.map(({ address }) => address).sort();
  return { service, tag: first.tag || BASE, instances, fellBack: upstream.isFallback(lane, first) };
}

function whyNotTried(lane: Lane, mirror: StoreMirror, { entry, upstream, pinned }: Arrival): string {
  const state = stateOf(lane, mirror.rollouts);
  if (lane.metadata.switchedOff) return `it ${describeSwitch(lane, lane.metadata.switchedOff.at)}`;
  if (!lane.spec.enabled) return 'it is disabled';
  if (state?.phase === 'RolledBack') return `it was rolled back (${state.message})`;
  if (pinned) return `the route puts the request in ${pinned}`;
  const insideMesh = entry !== upstream.lanes.gateway && entry !== upstream.lanes.sidecar;
  return insideMesh
    ? 'the call does not carry its tag, and only an entry reads match and ratio'
    : `its group ${lane.spec.group} has no entry here`;
}

/**
 * Says what the data plane would do with a request, by running the data plane's own catalog, entry and routing table.
 * `scrape` gives what the sidecars of some instances say of themselves.
 */
export async function explainRequest(
  mirror: StoreMirror,
  sample: SampleRequest,
  findRoute?: RouteFinder,
  scrape?: (instances: Instance[]) => Promise<readonly ScrapedProxy[]>,
): Promise<Explanation> {
  if (mirror.problem !== undefined) throw new UserError(mirror.problem);
  const request = parseRequest(sample.url, sample.headers);
  const catalog = new Catalog(sample.namespace);
  mirror.replay(catalog);
  await catalog.compiled;

  const arrival =
    findRoute && !sample.service
      ? await findRoute(request, catalog)
      : arrivalWithoutRoutes(catalog, mirror, request, sample);
  const { upstream, entry } = arrival;
  const { namespace, service } = upstream;
  const claimed = arrival.pinned ?? claimedLane(request.headers);
  const chances = chancesOf(entry, request, claimed);

  const reaches = (group: LaneGroup) =>
    group.metadata.namespace === namespace && mirror.namesIn(group).has(service.toLowerCase());
  const groups = mirror.groups.filter(reaches);
  const rules = [...chances.flatMap(({ decision }) => decision?.rule ?? []), ...entry.rules];
  const certainty = chances.length === 1 ? ('yes' as const) : ('by chance' as const);
  const lanes = groups
    .flatMap((group) => mirror.lanesOf(group))
    .map((lane) => {
      const { name } = lane.metadata;
      const rule = rules.find((one) => one.lane.metadata.name === name);
      const isTaken = chances.some(({ decision }) => rule && decision?.rule === rule);
      const taken = isTaken ? certainty : ('no' as const);
      const reason = rule && !arrival.pinned ? reasonFor(rule, request, chances) : whyNotTried(lane, mirror, arrival);
      const dropped = rule && claimed === tagOf(lane) && chances[0]?.decision?.by !== 'claim';
      return {
        name,
        taken,
        reason: dropped ? `${reason}; the request names this lane, but the group does not trust that` : reason,
      };
    });

  const own = new Set(groups.map((group) => mirror.namesIn(group).get(service.toLowerCase())));
  const listed = groups.flatMap(({ spec }) => spec.services).filter((name) => !own.has(name));
  const onward = [...new Set(listed.flatMap((name) => catalog.programsUnder(namespace, name)))];
  const upstreams = [
    upstream,
    ...onward.map((name) => catalog.resolve(`${name}.${namespace}`) ?? catalog.service(namespace, name)),
  ];
  const outcomes = chances.map(({ decision, share }) => ({
    lane: decision?.rule.lane.metadata.name ?? BASE,
    percent: Number((share * 100).toFixed(4)),
    hops: upstreams.map((one) => hopAt(one, decision?.rule.tag ?? '')),
  }));

  const reached = upstreams.flatMap((one) => mirror.instancesOf(one.namespace, one.service));
  const sidecarIds = new Set(reached.flatMap(({ tag, sidecar }) => (tag && sidecar ? sidecar.id : [])));
  const isTagged = ({ sidecar }: Instance) => sidecar !== undefined && sidecarIds.has(sidecar.id);
  const proxies = (await scrape?.(mirror.registered.filter(isTagged))) ?? [];
  const outside = outsideLanes(proxies.filter(({ instance }) => isTagged(instance))).map(({ problem }) => problem);
  return {
    namespace,
    service,
    entry: arrival.how,
    lanes,
    outcomes,
    ...(outside.length > 0 && { outsideLanes: outside }),
  };
}
