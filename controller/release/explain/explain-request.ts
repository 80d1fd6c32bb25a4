import type { Explanation, SampleRequest } from '../../console/views.js';
import type { Picture } from '../metrics/picture.js';
import { Entry } from '../../../core/lanes/entry.js';
import { tagOf } from '../../../core/lanes/lane-rule.js';
import { didYouMean } from '../../../core/schema/likely-word.js';
import type { Lane, LaneGroup } from '../../../core/lanes/resources.js';
import { stateOf } from '../../../core/lanes/rollout-state.js';
import { BASE } from '../../../core/lanes/tag.js';
import { UserError } from '../../../core/user-error.js';
import { Failure } from '../../../sidecar/proxy/failure.js';
import type { RequestHead } from '../../../sidecar/proxy/message.js';
import { claimedLane } from '../../../sidecar/routing/carriers.js';
import { Catalog } from '../../../sidecar/routing/catalog.js';
import type { ServiceUpstream } from '../../../sidecar/routing/service-upstream.js';
import { chancesOf } from './chances.js';
import { reasonFor } from './reasons.js';
import { parseRequest } from './sample-request.js';

/** Where a request comes in, what puts it in a lane there, and those two in a sentence. */
export interface Arrival {
  target: ServiceUpstream;
  entry: Entry;
  how: string;
  /** The tag that the route gives every request, whatever the lanes' rules say. */
  pinned?: string;
}

/** Finds a request's route as the gateway would. It throws a UserError when the gateway would answer by itself. */
export type RouteFinder = (request: RequestHead, catalog: Catalog) => Promise<Arrival>;

function arrivalWithoutRoutes(
  catalog: Catalog,
  picture: Picture,
  request: RequestHead,
  sample: SampleRequest,
): Arrival {
  const service = sample.service || undefined;
  const { namespace } = catalog;
  const groups = picture.groups.filter(
    ({ metadata }) => metadata.namespace === namespace && metadata.name === (sample.group ?? metadata.name),
  );
  const named = service === undefined ? catalog.resolve(request.authority) : undefined;
  if (named) {
    const { sidecar, byTag } = named.lanes;
    if (sidecar)
      return { target: named, entry: sidecar, how: `It goes straight to ${named.service}, whose sidecar is an entry.` };
    // Between services nothing is matched again: a call keeps the lane that it carries.
    return {
      target: named,
      entry: new Entry([], byTag),
      how: `It is a call to ${named.service} from inside the mesh.`,
    };
  }

  const listed = groups.flatMap(({ spec }) => spec.services);
  if (service !== undefined && !catalog.resolve(service)) {
    throw new UserError(`there is no service "${service}" in namespace ${namespace}${didYouMean(service, listed)}`);
  }
  if (service === undefined && groups.length !== 1) {
    if (groups.length === 0)
      throw new UserError(`there is no lane group in namespace ${namespace}, so every request is base`);
    throw new UserError(
      `the URL does not tell which service this is for; give --routes, or --service with one of ${listed.join(', ')}`,
    );
  }
  const name = service ?? groups[0]!.spec.entry.services[0] ?? listed[0]!;
  const target = catalog.resolve(name) ?? catalog.service(namespace, name);
  const { gateway, sidecar } = target.lanes;
  const guess = service === undefined ? ', taken to be the entry as the first service of its group' : '';
  if (sidecar && gateway.rules.length === 0)
    return { target, entry: sidecar, how: `It enters at the sidecar of ${name}${guess}.` };
  return { target, entry: gateway, how: `It enters through the gateway at ${name}${guess}.` };
}

/** What the routing table offers a request in `lane`. */
function hopAt(upstream: ServiceUpstream, lane: string): Explanation['outcomes'][number]['hops'][number] {
  const { service } = upstream;
  const candidates = upstream.candidates(lane);
  if (candidates instanceof Failure) {
    return { service, instances: [], fellBack: false, failure: `${candidates.status}: ${candidates.message}` };
  }
  const first = candidates[0]!;
  const instances = candidates.map(({ address }) => address).sort();
  return { service, tag: first.tag || BASE, instances, fellBack: upstream.isFallback(lane, first) };
}

function whyNotTried(lane: Lane, picture: Picture, { entry, target, pinned }: Arrival): string {
  const state = stateOf(lane, picture.rollouts);
  if (!lane.spec.enabled) return 'it is disabled';
  if (state?.phase === 'RolledBack') return `it was rolled back (${state.message})`;
  if (pinned) return `the route puts the request in ${pinned}`;
  const insideMesh = entry !== target.lanes.gateway && entry !== target.lanes.sidecar;
  return insideMesh
    ? 'the call does not carry its tag, and only an entry reads match and ratio'
    : `its group ${lane.spec.group} has no entry here`;
}

/** Says what the data plane would do with a request, by running the data plane's own catalog, entry and routing table. */
export async function explainRequest(
  picture: Picture,
  sample: SampleRequest,
  findRoute?: RouteFinder,
): Promise<Explanation> {
  const request = parseRequest(sample.url, sample.headers);
  const catalog = new Catalog(sample.namespace);
  picture.replay(catalog);
  await catalog.compiled;

  const arrival =
    findRoute && !sample.service
      ? await findRoute(request, catalog)
      : arrivalWithoutRoutes(catalog, picture, request, sample);
  const { target, entry } = arrival;
  const { namespace, service } = target;
  const claimed = arrival.pinned ?? claimedLane(request.headers);
  const chances = chancesOf(entry, request, claimed);

  const reaches = (group: LaneGroup) =>
    group.metadata.namespace === namespace && picture.namesIn(group).has(service.toLowerCase());
  const groups = picture.groups.filter(reaches);
  const rules = [...chances.flatMap(({ decision }) => decision?.rule ?? []), ...entry.rules];
  const lanes = groups
    .flatMap((group) => picture.lanesOf(group))
    .map((lane) => {
      const { name } = lane.metadata;
      const rule = rules.find((one) => one.lane.metadata.name === name);
      const isTaken = chances.some(({ decision }) => rule && decision?.rule === rule);
      const taken = !isTaken ? ('no' as const) : chances.length === 1 ? ('yes' as const) : ('by chance' as const);
      const reason = rule && !arrival.pinned ? reasonFor(rule, request, chances) : whyNotTried(lane, picture, arrival);
      const dropped = rule && claimed === tagOf(lane) && chances[0]?.decision?.by !== 'claim';
      return {
        name,
        taken,
        reason: dropped ? `${reason}; the request names this lane, but the group does not trust that` : reason,
      };
    });

  const own = new Set(groups.map((group) => picture.namesIn(group).get(service.toLowerCase())));
  const onward = [...new Set(groups.flatMap(({ spec }) => spec.services))].filter((name) => !own.has(name));
  const targets = [
    target,
    ...onward.map((name) => catalog.resolve(`${name}.${namespace}`) ?? catalog.service(namespace, name)),
  ];
  const outcomes = chances.map(({ decision, share }) => ({
    lane: decision?.rule.lane.metadata.name ?? BASE,
    percent: Number((share * 100).toFixed(4)),
    hops: targets.map((one) => hopAt(one, decision?.rule.tag ?? '')),
  }));
  return { namespace, service, entry: arrival.how, lanes, outcomes };
}
