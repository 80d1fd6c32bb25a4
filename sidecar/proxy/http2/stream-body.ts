import type { Http2Stream } from 'node:http2';
import { Readable } from 'node:stream';
import type { Headers } from '../headers.js';
import { noteBuffer } from '../heap.js';
import { fromRaw, INTERNAL_ERROR, sendFields } from './fields.js';

/** Reads a stream's body. `end` is called only for a body that arrived whole. */
export function readStream(
  stream: Http2Stream,
  write: (chunk: Buffer) => boolean,
  end: (trailers: Headers | undefined) => void,
): void {
  let trailers: Headers | undefined;
  stream.on('data', (chunk: Buffer) => {
    noteBuffer(chunk.length);
    if (!write(chunk)) stream.pause();
  });
  stream.on('trailers', (_fields: unknown, _flags: number, raw: string[]) => {
    trailers = fromRaw(raw);
  });
  // Node also ends the readable side of a stream that was reset.
  stream.on('end', () => {
    if (!stream.rstCode) end(trailers);
  });
}

/**
 * Ends a stream that was opened with `waitForTrailers`. Without that option, `close` marks the body complete on its
 * way to resetting the stream.
 */
export function endStream(stream: Http2Stream, trailers: Headers | undefined): void {
  if (stream.destroyed || stream.closed) return;
  stream.once('wantTrailers', () => {
    try {
      if (trailers) sendFields({}, trailers, (fields) => stream.sendTrailers(fields));
      else stream.sendTrailers({});
    } catch {
      stream.close(INTERNAL_ERROR);
    }
  });
  stream.end();
}

const ENDED_BY_PEER = Symbol('ended by its peer');
type Watched = Http2Stream & { [ENDED_BY_PEER]?: boolean };

function push(this: Watched, chunk: Buffer | null): boolean {
  if (chunk === null) this[ENDED_BY_PEER] ??= !this.closed && !this.destroyed;
  return Readable.prototype.push.call(this, chunk);
}

/**
 * A stream that is reset with NO_ERROR ends in Node just as a whole one does, except that it is closed before it is
 * ended. Call this on a stream that has just been made.
 */
export function watchEnd(stream: Http2Stream): void {
  stream.push = push;
}

export function endedByPeer(stream: Watched): boolean {
  return stream[ENDED_BY_PEER] === true;
}
