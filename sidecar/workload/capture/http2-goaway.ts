const HEADER_BYTES = 9;
const [HEADERS, PUSH_PROMISE, CONTINUATION] = [1, 5, 9];
const END_HEADERS = 4;

/** No error, and the highest stream id: the client finishes every call that it has begun, and begins no more here. */
const GOAWAY = Buffer.from('000008070000000000' + '7fffffff' + '00000000', 'hex');

/** Follows the frames that an HTTP/2 server sends, in order to put one GOAWAY between two of them. */
export class GoawayInserter {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private headerBytes = 0;
  private payloadLeft = 0;
  /** Nothing may come before the server's first frame, or inside a header block. */
  private mayFollow = false;
  private state: 'following' | 'wanted' | 'sent' = 'following';

  constructor(private readonly write: (chunk: Buffer) => void) {}

  /** Sends it now, or as soon as the frame under way has ended. */
  insert(): void {
    if (this.state === 'following') this.state = 'wanted';
    if (this.isDue()) this.send();
  }

  /** Passes on the server's bytes. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length && this.state !== 'sent') {
      at = this.advance(chunk, at);
      if (!this.isDue()) continue;
      this.write(chunk.subarray(0, at));
      this.send();
      chunk = chunk.subarray(at);
    }
    if (chunk.length > 0) this.write(chunk);
  }

  private advance(chunk: Buffer, at: number): number {
    if (this.payloadLeft > 0) {
      const taken = Math.min(this.payloadLeft, chunk.length - at);
      this.payloadLeft -= taken;
      return at + taken;
    }
    const taken = chunk.copy(this.header, this.headerBytes, at);
    this.headerBytes = (this.headerBytes + taken) % HEADER_BYTES;
    if (this.headerBytes === 0) {
      const type = this.header[3];
      const inHeaderBlock = type === HEADERS || type === PUSH_PROMISE || type === CONTINUATION;
      this.payloadLeft = this.header.readUIntBE(0, 3);
      this.mayFollow = !inHeaderBlock || (this.header[4]! & END_HEADERS) !== 0;
    }
    return at + taken;
  }

  private isDue(): boolean {
    return this.state === 'wanted' && this.mayFollow && this.headerBytes === 0 && this.payloadLeft === 0;
  }

  private send(): void {
    this.state = 'sent';
    this.write(GOAWAY);
  }
}
