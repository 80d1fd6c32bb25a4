import { noteBuffer } from '../heap.js';

/** Most reads land here, whichever connection they are for, and each is used up before the next. */
const shared = Buffer.allocUnsafeSlow(64 * 1024);

/** A read of this size marks a large body, which is then read into buffers that can be sent on with no copy. */
export const BULK_READ = 32 * 1024;
const BULK_BYTES = 256 * 1024;
const MAX_SPARE = 16;
const spare: Buffer[] = [];

/**
 * A large allocation starts 16 bytes into a page. On an AMD EPYC the kernel copies to there so slowly that an upload costs
 * a quarter more, so a buffer starts half a page in.
 */
const PADDING = 2048 - 16;

function take(): Buffer {
  if (spare.length === 0) noteBuffer(BULK_BYTES);
  return spare.pop() ?? Buffer.allocUnsafeSlow(PADDING + BULK_BYTES).subarray(PADDING);
}

function recycle(buffer: Buffer): void {
  if (spare.length < MAX_SPARE) spare.push(buffer);
}

/** Decides where one connection reads to. Without it each read would allocate. */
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
      // Node's types leave out that it may be undefined.
      return replacement!;
    },
    callback: (bytes: number) => {
      const { current } = this;
      const bulk = this.consume(current.subarray(0, bytes)) && bytes >= BULK_READ;
      if (bulk ? current === shared || this.lent : current !== shared) {
        if (!bulk && !this.lent) recycle(current);
        this.replacement = bulk ? take() : shared;
        this.current = this.replacement;
      }
      this.lent = false;
      return true;
    },
  };

  /** Gives up the buffer that `chunk` is in until the returned function is called. Undefined when it must be copied. */
  lend(chunk: Buffer): (() => void) | undefined {
    const { current } = this;
    if (current === shared || this.lent || chunk.length < BULK_READ || chunk.buffer !== current.buffer) {
      return undefined;
    }
    this.lent = true;
    return () => recycle(current);
  }
}
