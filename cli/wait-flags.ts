import { untilInForce } from '../controller/release/changes/until-in-force.js';
import type { Resource } from '../core/lanes/resources.js';
import type { Store } from '../core/store/store.js';
import { duration, required, toggle } from './flags.js';
import type { FlagValues } from './flags.js';

/** The flags of the commands that change resources. */
export const waitFlags = {
  wait: toggle(
    "return only when the proxies route by the change; their admin ports must be within this machine's reach",
  ),
  timeout: required(duration, 'how long --wait may take', { default: '30s' }),
};

export async function waitIfAsked(
  { wait, timeout }: FlagValues<typeof waitFlags>,
  store: Store,
  changed: readonly Resource[],
): Promise<void> {
  if (wait) await untilInForce(store, changed, timeout);
}
