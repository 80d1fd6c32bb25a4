import type { Duplex } from 'node:stream';
import { flushSoon } from '../batch.js';
import type { Flushable } from '../batch.js';
import type { Headers } from '../headers.js';
import type { Framing } from './reader.js';
import { fieldLines } from './serialize.js';
import { writeText } from './write-text.js';

/** Up to this size, joining a chunk to the text around it is cheaper than a vectored write. */
const INLINE_BYTES = 4096;
const MAX_GATHERED = 32 * 1024;

/** Frames and writes one message after another on a connection. */
export class Writer implements Flushable {
  private text = '';
  private queued = false;
  /** For a body of known length, the bytes still owed. */
  private framing: Framing = 0;
  /** Where the present message starts in `text`, or -1 once any of it has been written. */
  private messageAt = -1;

  constructor(private readonly socket: Duplex) {}

  /** Text that needs no framing: an interim response, or a whole message. */
  send(text: string): void {
    this.text += text;
    if (this.queued) return;
    this.queued = true;
    flushSoon(this);
  }

  start(head: string, framing: Framing): void {
    this.messageAt = this.text.length;
    this.framing = framing;
    this.send(head);
  }

  /** Whether `bytes` more would overrun the declared length, and so be read as the next message. */
  overruns(bytes: number): boolean {
    return typeof this.framing === 'number' && !(bytes <= this.framing);
  }

  /** Whether ending now would fall short of the declared length. */
  get short(): boolean {
    return typeof this.framing === 'number' && this.framing !== 0;
  }

  write(chunk: Buffer, written?: () => void): boolean {
    const { socket } = this;
    if (chunk.length === 0) return true;
    if (typeof this.framing === 'number') this.framing -= chunk.length;
    const chunked = this.framing === 'chunked';
    if (chunked) this.text += `${chunk.length.toString(16)}\r\n`;
    if (chunk.length <= INLINE_BYTES) {
      this.send(chunked ? `${chunk.toString('latin1')}\r\n` : chunk.toString('latin1'));
      if (this.text.length > MAX_GATHERED) this.flush();
    } else if (socket.writable) {
      socket.cork();
      this.flush();
      socket.write(chunk, written && ((error) => error ?? written()));
      if (chunked) socket.write('\r\n', 'latin1');
      socket.uncork();
    }
    // Node 20 asks for a pause after any large write, even one that the kernel took whole.
    return !socket.writableNeedDrain || socket.writableLength === 0;
  }

  end(trailers: Headers | undefined): void {
    if (this.framing === 'chunked') this.send(trailers ? `0\r\n${fieldLines(trailers)}\r\n` : '0\r\n\r\n');
    this.framing = 0;
  }

  /** Takes the present message back, if none of it has been written. */
  retract(): boolean {
    if (this.messageAt < 0) return false;
    this.text = this.text.slice(0, this.messageAt);
    this.messageAt = -1;
    return true;
  }

  flush(): void {
    const { text } = this;
    this.text = '';
    this.queued = false;
    this.messageAt = -1;
    if (text !== '' && this.socket.writable) writeText(this.socket, text);
  }
}
