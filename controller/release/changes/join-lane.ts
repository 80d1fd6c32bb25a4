import { isDeepStrictEqual } from 'node:util';
import { StoreMirror } from '../store-mirror.js';
import { storeWriter } from './lane-writer.js';
import { formatPath } from '../../../core/schema/field-problem.js';
import { tagOf } from '../../../core/lanes/lane-rule.js';
import { API_VERSION } from '../../../core/lanes/resources.js';
import type { Lane } from '../../../core/lanes/resources.js';
import { laneInForce, stateOf } from '../../../core/lanes/rollout-state.js';
import { validateResource } from '../../../core/lanes/validate-resource.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';

export interface Joiner {
  namespace: string;
  service: string;
  tag: string;
  /** `NAME: VALUE`, for a lane that lasts as long as the program. */
  match?: string;
}

export interface Membership {
  /** How requests will reach the program, or why none will. */
  notice: string;
  /** Call it once the instance has left the store. */
  leave(): Promise<void>;
}

function laneFor({ namespace, tag }: Joiner, group: string, match: string): Lane {
  const [, header, equals] = /^\s*([^:\s]+)\s*:\s*(\S.*?)\s*$/.exec(match) ?? [];
  if (header === undefined) throw new UserError(`--match "${match}" is not a header such as "canary: ${tag}"`);
  const metadata = { namespace, name: tag.toLowerCase().replaceAll('_', '-') };
  const spec = { group, tag, match: { all: [{ header, equals }] } };
  const { resource, problems } = validateResource({ apiVersion: API_VERSION, kind: 'Lane', metadata, spec });
  if (resource?.kind === 'Lane') return resource;
  throw new UserError(problems.map(({ path, message }) => `--match: ${formatPath(path)}: ${message}`).join('\n'));
}

/** Finds the lane that leads to a tag or, when asked, makes one. */
export async function joinLane(store: Store, joiner: Joiner): Promise<Membership> {
  const { namespace, service, tag, match } = joiner;
  const mirror = await StoreMirror.read(store);
  const groups = mirror.groups.filter(
    (one) => one.metadata.namespace === namespace && mirror.namesIn(one).has(service.toLowerCase()),
  );
  const existing = groups.flatMap((group) => mirror.lanesOf(group)).find((lane) => tagOf(lane) === tag);
  const stay = (notice: string) => ({ notice, leave: () => Promise.resolve() });

  if (!groups[0]) {
    const reason = `no lane group in namespace ${namespace} lists ${service}`;
    if (match !== undefined) throw new UserError(`cannot make a lane: ${reason}`);
    return stay(`It will get no requests: ${reason}.`);
  }
  const lane = match === undefined ? undefined : laneFor(joiner, groups[0].metadata.name, match);
  // The very same lane is one that another run made, or that a run which was killed left behind.
  if (existing && (existing.metadata.managedBy || !isDeepStrictEqual(existing.spec, lane?.spec))) {
    const { enabled } = laneInForce(existing, stateOf(existing, mirror.rollouts)).spec;
    const unused = lane ? ' That lane exists, so --match is not used.' : '';
    return stay(`It is in lane ${existing.metadata.name}${enabled ? '' : ', which is off'}.${unused}`);
  }
  if (!lane) {
    return stay(`It will get no requests until a lane has the tag ${tag}; --match 'canary: ${tag}' makes one.`);
  }

  const writer = storeWriter(store);
  if (!existing) await writer.save(lane, undefined);
  return {
    notice: `Requests with the header "${match!}" reach it, through lane ${lane.metadata.name}.`,
    async leave() {
      const now = await StoreMirror.read(store);
      const inUse = now.registered.some((one) => one.namespace === namespace && one.tag === tag && one.healthy);
      const unchanged = now.lanes.some((one) => isDeepStrictEqual(one, lane));
      if (unchanged && !inUse) await writer.remove(lane);
    },
  };
}
