import type { Duplex } from 'node:stream';
import { BULK_READ, ReadBuffers } from './read-buffers.js';

/** Parts of a socket that Node does not document. */
interface Internals extends Record<symbol, unknown> {
  encrypted?: boolean;
  _handle?: { useUserBuffer?(buffer: unknown): void } | null;
}

const ONREAD_FIELDS = ['kBuffer', 'kBufferGen', 'kBufferCb'];

/**
 * Gives an accepted TCP socket what `onread` gives one that connects: `consume` takes the place of its `data` event, for
 * good. Node would read 64 KiB at a time, each into new memory. Undefined when that cannot be done, or not just now.
 */
export function takeOverReads(socket: Duplex, consume: (data: Buffer) => boolean): ReadBuffers | undefined {
  const inside = socket as unknown as Internals;
  const handle = inside._handle;
  if (inside.encrypted || !handle?.useUserBuffer || socket.readableLength > 0) return undefined;
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, generator, callback] = ONREAD_FIELDS.map((name) => symbols.find((it) => it.description === name));
  if (!buffer || !generator || !callback || inside[buffer] !== null) return undefined;

  const buffers = new ReadBuffers(consume);
  const { onread } = buffers;
  inside[generator] = onread.buffer;
  inside[callback] = (bytes: number) => {
    const wasPaused = socket.isPaused();
    onread.callback(bytes);
    if (!wasPaused && socket.isPaused() && bytes < BULK_READ) {
      // One more read is allowed, so that a client that leaves while it waits is noticed.
      socket.read(0);
      return true;
    }
    // The stream reads ahead while it is paused, unless it is told to stop.
    return !socket.isPaused();
  };
  const first = onread.buffer();
  inside[buffer] = first;
  handle.useUserBuffer(first);
  return buffers;
}
