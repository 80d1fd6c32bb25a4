import { randomInt } from 'node:crypto';
import { notice } from './notices.js';
import { addressOf } from './records.js';
import { pause } from './session.js';
import type { ServiceName, Session } from './session.js';

/** Long enough for the claim of a writer that died on HTTP to expire. */
const WAIT_MS = 60_000;

/**
 * Keeps writers apart on servers that accept a stale `casMd5`, such as r-nacos. A writer registers a claim as an
 * instance, which goes if it dies, and proceeds once no other is listed. Of several claims all but the lowest withdraw.
 */
export async function withWriteLock(session: Session, lock: ServiceName, work: () => Promise<void>): Promise<void> {
  const claim = notice();
  const own = addressOf(claim);
  const rivals = async () => (await session.query(lock)).map(addressOf).filter((other) => other !== own);
  const withdraw = () => session.register(lock, [], [claim]);

  const deadline = Date.now() + WAIT_MS;
  try {
    for (let claimed = false, others: string[] = []; ;) {
      if (!claimed && others.length === 0) {
        await session.register(lock, [claim], []);
        claimed = true;
      }
      others = await rivals();
      if (claimed && others.length === 0) break;
      if (claimed && others.some((other) => other < own)) {
        await withdraw();
        claimed = false;
      }
      if (Date.now() > deadline) throw new Error(`another writer has held ${lock.name} for ${WAIT_MS / 1000} s`);
      await pause(randomInt(10, 100), session.signal);
    }
    await work();
  } finally {
    // A claim that stays would stop every writer, and ending the session is the other way to drop it.
    await withdraw().catch((error: unknown) => session.end(error as Error));
  }
}
