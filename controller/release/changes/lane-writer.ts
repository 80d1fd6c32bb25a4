import { isDeepStrictEqual } from 'node:util';
import { checkResources, withResources } from '../../../core/lanes/check-resources.js';
import { formatPath } from '../../../core/schema/field-problem.js';
import { asWritten, keepingSwitch, switchedOffAt } from '../../../core/lanes/lane-switch.js';
import { resourceKey } from '../../../core/lanes/resource-key.js';
import type { Lane, Resource } from '../../../core/lanes/resources.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';

/** Where the console's changes go. `seen` is the spec that the person started from, and undefined for a new lane. */
export interface LaneWriter {
  save(lane: Lane, seen: Lane['spec'] | undefined): Promise<void>;
  remove(lane: Lane): Promise<void>;
}

/** Refuses a change that would overwrite what its author never saw. */
export function refuseUnseen(name: string, current: object | undefined, seen: object | undefined): void {
  if (isDeepStrictEqual(current, seen)) return;
  if (!seen) throw new UserError(`there is already a lane ${name}`);
  throw new UserError(`someone else has ${current ? 'changed' : 'deleted'} lane ${name} meanwhile; open it again`);
}

function ownVersion(stored: Resource[], lane: Lane): Lane | undefined {
  const current = stored.filter((one) => one.kind === 'Lane').find((one) => resourceKey(one) === resourceKey(lane));
  if (!current?.metadata.managedBy) return current;
  throw new UserError(
    `lane ${lane.metadata.name} comes from Kubernetes, which would undo this change; use kubectl, or the controller's console`,
  );
}

export function storeWriter(store: Store): LaneWriter {
  return {
    save: (lane, seen) =>
      store.update('resources', (stored) => {
        const current = ownVersion(stored, lane);
        refuseUnseen(lane.metadata.name, current && asWritten(current).spec, seen);
        const problems = checkResources([lane], stored).map(({ path, message }) => `${formatPath(path)}: ${message}`);
        if (problems.length > 0) throw new UserError(problems.join('\n'));
        return withResources(stored, [keepingSwitch(lane, switchedOffAt(current))]);
      }),
    remove: (lane) =>
      store.update('resources', (stored) => {
        const current = ownVersion(stored, lane);
        return stored.filter((one) => one !== current);
      }),
  };
}
