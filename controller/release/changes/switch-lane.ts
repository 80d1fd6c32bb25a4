import { checkResources, withResources } from '../../../core/lanes/check-resources.js';
import { asWritten, switchedOff } from '../../../core/lanes/lane-switch.js';
import { notFound } from '../../../core/lanes/resource-key.js';
import type { Lane, Resource } from '../../../core/lanes/resources.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';

function switchedOn(lane: Lane, stored: Resource[]): Lane {
  if (!lane.metadata.switchedOff) return lane;
  const written = asWritten(lane);
  // Other lanes may have taken its share meanwhile.
  const excess = checkResources([written], stored).find(({ reason }) => reason === 'RatiosOver100');
  if (excess) throw new UserError(`lane ${lane.metadata.name} stays off: ${excess.message}`);
  return written;
}

/** Switches a lane in the store, whoever manages it, and gives it as it is stored then. */
export async function switchLane(
  store: Store,
  { namespace, name }: { namespace: string; name: string },
  position: 'off' | 'on',
): Promise<Lane> {
  let result: Lane | undefined;
  await store.update('resources', (stored) => {
    const lanes = stored.filter((resource) => resource.kind === 'Lane');
    const lane = lanes.find(({ metadata }) => metadata.namespace === namespace && metadata.name === name);
    if (!lane) throw new UserError(notFound('Lane', name, namespace, stored));
    const at = lane.metadata.switchedOff?.at ?? new Date().toISOString().replace(/\.\d+/, '');
    result = position === 'off' ? switchedOff(lane, at) : switchedOn(lane, stored);
    return withResources(stored, [result]);
  });
  return result!;
}
