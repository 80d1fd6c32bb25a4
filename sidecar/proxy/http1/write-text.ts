import { writeSync } from 'node:fs';
import type { Duplex } from 'node:stream';

/** Parts of a socket that Node does not document. Where they are missing, as on Windows, the stream does the writing. */
interface Internals {
  encrypted?: boolean;
  _handle?: { fd?: number } | null;
}

/**
 * Writes Latin-1 text. With nothing queued it goes straight to the descriptor, which spares a request object and a
 * callback for each message. Whatever the kernel does not take, and any error, is left to the stream.
 */
export function writeText(socket: Duplex & Internals, text: string): void {
  const direct = socket.writableLength === 0 && socket.writableCorked === 0 && !socket.encrypted;
  const fd = direct ? (socket._handle?.fd ?? -1) : -1;
  let written = 0;
  try {
    if (fd >= 0) written = writeSync(fd, text, null, 'latin1');
  } catch {
    // The caller writes the text through the stream instead, which meets the same error and handles it.
  }
  if (written < text.length) socket.write(text.slice(written), 'latin1');
}
