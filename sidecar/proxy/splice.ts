import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { noteBuffer } from './heap.js';

/** Ends a connection with a reset where it can, so that the other side cannot take it for a clean end. */
export function reset(stream: Duplex): void {
  if (stream.destroyed) return;
  const plainTcp = stream instanceof Socket && !('encrypted' in stream) && !stream.connecting;
  // A socket whose shutdown has begun refuses a reset.
  if (plainTcp && !stream.writableEnded) stream.resetAndDestroy();
  else stream.destroy();
}

const onData = (chunk: Buffer) => noteBuffer(chunk.length);

/** Joins two connections. Each direction ends on its own, and a broken side breaks the other. */
export function splice(a: Duplex, b: Duplex): void {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ] as const) {
    const onClose = () => {
      if (!from.readableEnded) reset(to);
      else to.end(() => to.destroy());
    };
    from.on('error', () => undefined);
    if (from.destroyed) onClose();
    else from.on('close', onClose).on('data', onData).pipe(to);
  }
}
