import { switchLane } from '../controller/release/changes/switch-lane.js';
import { describeSwitch } from '../core/lanes/lane-switch.js';
import type { Lane } from '../core/lanes/resources.js';
import { stateOf } from '../core/lanes/rollout-state.js';
import type { Store } from '../core/store/store.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { required, text } from './flags.js';
import { waitFlags, waitIfAsked } from './wait-flags.js';
import { withExistingStore } from './with-store.js';

async function outcomeFor(lane: Lane, store: Store): Promise<string> {
  const { switchedOff } = lane.metadata;
  if (switchedOff) return describeSwitch(lane, switchedOff.at);
  if (!lane.spec.enabled) return 'is switched on, but takes no requests while its spec says enabled: false';
  const isRolledBack = lane.spec.rollout && stateOf(lane, await store.read('rollouts'))?.phase === 'RolledBack';
  return isRolledBack ? 'is switched on, but takes no requests until its rollout is retried' : 'is switched on';
}

export const command = defineCommand({
  flags: {
    namespace: required(text('NAME'), "the lane's namespace", { short: 'n', default: 'default' }),
    ...waitFlags,
    store: storeFlag,
  },
  operands: 'off|on LANE',
  async run(flags, [position, given, ...extra]) {
    if ((position !== 'off' && position !== 'on') || given === undefined || extra.length > 0) {
      throw new UserError('give off or on and then a lane, as in: lanemesh switch off gray');
    }
    const name = given.replace(/^lanes?\//, '');
    await withExistingStore(flags.store, async (store) => {
      const lane = await switchLane(store, { namespace: flags.namespace, name }, position);
      console.log(`lane/${name} ${await outcomeFor(lane, store)}`);
      await waitIfAsked(flags, store, [lane]);
    });
  },
});
