import { setTimeout as sleep } from 'node:timers/promises';

const MIB = 1 << 20;
const FIRST_PAUSE_MS = 2000;
const PAUSE_MS = 10;

/** So many mebibytes, each different from the last. */
export function* blocks(count) {
  for (let i = 0; i < count; i++) yield Buffer.alloc(MIB, `block ${i};`);
}

/** Reads nothing at first, and then at most 100 MiB a second. Resolves to the digest. */
export async function slowly(stream, hash) {
  await sleep(FIRST_PAUSE_MS);
  let unpaused = 0;
  for await (const chunk of stream) {
    hash.update(chunk);
    if ((unpaused += chunk.length) < MIB) continue;
    unpaused -= MIB;
    await sleep(PAUSE_MS);
  }
  return hash.digest('hex');
}
