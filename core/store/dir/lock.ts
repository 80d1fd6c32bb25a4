import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rename, rm, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { UserError } from '../../user-error.js';
import { isRunning } from './is-running.js';

const WAIT_MS = 20_000;

/**
 * Runs `work` while no other process holds the lock. The lock is a folder with one file named after its holder. A rename
 * onto a folder succeeds only while that is empty, so a dead holder's file can be removed without a race.
 */
export async function withLock(lock: string, work: () => Promise<void>): Promise<void> {
  const holder = `${process.pid}.${randomUUID()}`;
  const claim = `${lock}.${holder}`;
  await mkdir(claim);
  try {
    await writeFile(join(claim, holder), '');
    const deadline = Date.now() + WAIT_MS;
    while (!(await take(claim, lock))) {
      if (Date.now() > deadline) throw new UserError(`another process holds ${lock}; remove it if none is writing`);
      for (const other of await readdir(lock).catch(() => [])) {
        if (!isRunning(parseInt(other))) await rm(join(lock, other), { force: true });
      }
      await sleep(5 + Math.random() * 20);
    }
    await work();
  } finally {
    await rm(claim, { recursive: true, force: true });
    await rm(join(lock, holder), { force: true });
    await rmdir(lock).catch(() => undefined);
  }
}

async function take(claim: string, lock: string): Promise<boolean> {
  try {
    await rename(claim, lock);
    return true;
  } catch (error) {
    if (['ENOTEMPTY', 'EEXIST', 'EPERM'].includes((error as NodeJS.ErrnoException).code ?? '')) return false;
    throw error;
  }
}
