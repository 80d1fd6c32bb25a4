/** How much of a request, or of a response that is not a stream, a plugin holds in memory. */
export const BODY_LIMIT = 16 << 20;

/** Collects a body, and lets go of all of it once it outgrows the limit. */
export class BoundedBody {
  private chunks: Buffer[] = [];
  private size = 0;

  constructor(private readonly limit = BODY_LIMIT) {}

  /** False once the body is too large. */
  add(chunk: Buffer): boolean {
    this.size += chunk.length;
    if (this.size > this.limit) this.chunks = [];
    else this.chunks.push(chunk);
    return this.size <= this.limit;
  }

  get bytes(): Buffer {
    return Buffer.concat(this.chunks);
  }
}
