// Removes a cluster's cgroups and its folder once its standard input closes, as it does however the launcher ends.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { removeCgroup } from './cgroups.js';

const LIMIT_MS = 120_000;
const [folder, ...cgroups] = process.argv.slice(2);

// A signal to a whole tree of processes must not stop the sweep.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
await once(process.stdin.resume(), 'close');

// The cluster's processes may still be dying.
const deadline = Date.now() + LIMIT_MS;
for (;;) {
  try {
    cgroups.forEach(removeCgroup);
    rmSync(folder, { recursive: true, force: true });
    break;
  } catch (error) {
    if (Date.now() > deadline) throw error;
    await sleep(100);
  }
}
