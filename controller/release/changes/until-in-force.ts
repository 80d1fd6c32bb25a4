import { setTimeout as sleep } from 'node:timers/promises';
import { resourceLabel } from '../../../core/lanes/resource-key.js';
import type { Resource } from '../../../core/lanes/resources.js';
import { formatDuration } from '../../../core/schema/duration.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';
import { AdminClient } from '../metrics/admin-client.js';
import { StoreMirror } from '../store-mirror.js';
import { SpreadWatch, versionsIn } from './spread-watch.js';

const LOOK_EVERY_MS = 250;

/** Resolves when every proxy that matters routes by what the store has of these resources, which may be nothing. */
export async function untilInForce(store: Store, resources: readonly Resource[], timeoutMs: number): Promise<void> {
  const deadline = performance.now() + timeoutMs;
  const client = new AdminClient();
  const watch = new SpreadWatch((instance) => client.read(instance), store.spreadMs);
  try {
    for (;;) {
      const mirror = await StoreMirror.read(store);
      const versionOf = versionsIn(mirror);
      const subjects = resources.map((resource) => ({ resource, version: versionOf(resource) }));
      await watch.look(subjects, mirror);
      const delays = subjects.flatMap((subject) => {
        const delay = watch.delayOf(subject);
        return delay ? `${resourceLabel(subject.resource)}: ${delay.message}` : [];
      });
      if (delays.length === 0) return;
      if (performance.now() >= deadline) {
        const summary = `the store has the change, but after ${formatDuration(timeoutMs)} it is not in force everywhere`;
        throw new UserError([summary, ...delays].join('\n'));
      }
      await sleep(LOOK_EVERY_MS);
    }
  } finally {
    await client.close();
  }
}
