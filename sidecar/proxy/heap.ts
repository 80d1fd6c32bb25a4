import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const COLLECT_AFTER_BYTES = 2 << 20;

let unswept = 0;
let collect: ((options: { type: 'minor' }) => void) | undefined;

/**
 * V8 sizes its heap for a process that has a machine to itself. Under load it doubles the young generation until that
 * takes 32 MB, and lets the old one reach four times what is alive. A request leaves nothing behind, so a proxy gains
 * little from either. The sizes can be set only on Node's command line, but their growth can be set from here.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=20');
}

/** Call it for a body's bytes that are in a buffer of their own. Left alone, V8 lets 32 MB of dead buffers gather. */
export function noteBuffer(bytes: number): void {
  unswept += bytes;
  if (unswept < COLLECT_AFTER_BYTES) return;
  unswept = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as NonNullable<typeof collect>;
  }
  collect({ type: 'minor' });
}
