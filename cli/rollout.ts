import { rolloutActions, steer } from '../controller/release/rollouts/steer.js';
import { didYouMean } from '../core/schema/likely-word.js';
import { laneInForce } from '../core/lanes/rollout-state.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { required, text } from './flags.js';
import { withExistingStore } from './with-store.js';

export const command = defineCommand({
  flags: {
    namespace: required(text('NAME'), "the lane's namespace", { short: 'n', default: 'default' }),
    store: storeFlag,
  },
  operands: `${rolloutActions.join('|')} LANE`,
  async run({ namespace, store: url }, [verb, given, ...extra]) {
    const action = rolloutActions.find((one) => one === verb);
    if (!action || given === undefined || extra.length > 0) {
      throw new UserError(`give one of ${rolloutActions.join(', ')} and then a lane; "lanemesh status" shows rollouts`);
    }
    const name = given.replace(/^lanes?\//, '');
    await withExistingStore(url, async (store) => {
      const lanes = (await store.read('resources'))
        .filter((one) => one.kind === 'Lane')
        .filter((one) => one.metadata.namespace === namespace);
      const lane = lanes.find((one) => one.metadata.name === name);
      if (!lane) {
        const names = lanes.map((one) => one.metadata.name);
        throw new UserError(`there is no lane "${name}" in namespace ${namespace}${didYouMean(name, names)}`);
      }
      const state = await steer(store, lane, action);
      const { enabled, ratio = 0, rollout } = laneInForce(lane, state).spec;
      const where = `step ${state.step + 1} of ${rollout?.steps.length ?? 0}`;
      console.log(`lane/${name} ${state.phase} at ${where}: ${enabled ? `ratio ${ratio}%` : 'the lane is off'}`);
    });
  },
});
