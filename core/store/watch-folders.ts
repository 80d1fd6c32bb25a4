import { watch } from 'node:fs';
import type { FSWatcher } from 'node:fs';
import { basename } from 'node:path';

/** Changes that make no file event, such as a process dying or a network mount changing, are found this often. */
const POLL_MS = 750;
/** Events come in bursts, and one scan serves a burst. */
const SETTLE_MS = 10;

/** Runs `scan` now, and whenever the folders may have changed, one run at a time. Returns the function that stops it. */
export function watchFolders(folders: readonly string[], scan: () => Promise<void>, pollMs = POLL_MS): () => void {
  const watchers = new Map<string, FSWatcher>();
  const state = { stopped: false, scanning: false, dirty: false };
  let timer: NodeJS.Timeout | undefined;

  const schedule = (delay: number) => {
    clearTimeout(timer);
    if (!state.stopped) timer = setTimeout(() => void run(), delay);
  };
  const onEvent = () => {
    if (!state.dirty && !state.scanning) schedule(SETTLE_MS);
    state.dirty = true;
  };
  const attach = (folder: string) => {
    try {
      const detach = () => {
        watcher.close();
        watchers.delete(folder);
      };
      const watcher = watch(folder, (_, name) => {
        // The folder itself went, and this watcher would hear nothing of one made in its place.
        if (name === basename(folder)) detach();
        onEvent();
      });
      watchers.set(folder, watcher.on('error', detach));
    } catch {
      // The folder is missing or the system is out of watches. Polling covers both, and the next run tries again.
    }
  };
  const run = async () => {
    Object.assign(state, { scanning: true, dirty: false });
    for (const folder of folders) if (!watchers.has(folder)) attach(folder);
    await scan();
    // The scan may have made a folder, and something may have been put in it since.
    const attached = watchers.size;
    if (!state.stopped) for (const folder of folders) if (!watchers.has(folder)) attach(folder);
    if (watchers.size > attached) state.dirty = true;
    state.scanning = false;
    schedule(state.dirty ? SETTLE_MS : pollMs);
  };

  void run();
  return () => {
    state.stopped = true;
    clearTimeout(timer);
    for (const watcher of watchers.values()) watcher.close();
  };
}
