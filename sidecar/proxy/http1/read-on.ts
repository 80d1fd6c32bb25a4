import type { Socket } from 'node:net';

type Done = (error?: NodeJS.ErrnoException | null) => void;

/**
 * A server that refuses an upload answers and closes, which resets the connection. Node destroys a socket whose write
 * fails, with that answer still unread. This drops such writes instead, and the socket ends when it has been read out.
 * That end looks clean, so `onReset` is the only sign that it is not.
 */
export function readOnAfterReset(socket: Socket, onReset: () => void): void {
  const forgiving =
    (done: Done): Done =>
    (error) => {
      const isReset = error?.code === 'EPIPE' || error?.code === 'ECONNRESET';
      if (isReset) onReset();
      done(isReset ? null : error);
    };
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, forgiving(done));
  socket._writev = (chunks, done) => writev(chunks, forgiving(done));
}
