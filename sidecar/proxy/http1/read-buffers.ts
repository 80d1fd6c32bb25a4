import type { OnReadOpts } from 'node:net';

/** Most reads land here, whichever connection they are for, and each is used up before the next. */
const shared = Buffer.allocUnsafeSlow(64 * 1024);

/** A read of this size marks a large body, which is then read into buffers that can be sent on with no copy. */
const BULK_READ = 32 * 1024;
const BULK_BYTES = 256 * 1024;
const MAX_SPARE = 16;
const spare: Buffer[] = [];

function recycle(buffer: Buffer): void {
  if (spare.length < MAX_SPARE) spare.push(buffer);
}

/** Decides where one upstream connection reads to. Without it each read would allocate. */
export class ReadBuffers {
  private current: Buffer = shared;
  /** Node keeps its buffer unless it is given another. */
  private replacement: Buffer | undefined = shared;
  private lent = false;

  /** `consume` returns whether more of a body of known length is to come. */
  constructor(private readonly consume: (data: Buffer) => boolean) {}

  readonly onread = {
    buffer: () => {
      const { replacement } = this;
      this.replacement = undefined;
      return replacement;
    },
    callback: (bytes: number) => {
      const { current } = this;
      const bulk = this.consume(current.subarray(0, bytes)) && bytes >= BULK_READ;
      if (bulk ? current === shared || this.lent : current !== shared) {
        if (!bulk && !this.lent) recycle(current);
        this.current = this.replacement = bulk ? (spare.pop() ?? Buffer.allocUnsafeSlow(BULK_BYTES)) : shared;
      }
      this.lent = false;
      return true;
    },
  } as OnReadOpts;

  /** Gives up the buffer that `chunk` is in until the returned function is called. Undefined when it must be copied. */
  lend(chunk: Buffer): (() => void) | undefined {
    const { current } = this;
    if (current === shared || this.lent || chunk.length < BULK_READ) return undefined;
    this.lent = true;
    return () => recycle(current);
  }
}
