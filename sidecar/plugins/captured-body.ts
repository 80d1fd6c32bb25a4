import type { Exchange } from '../proxy/exchange.js';

/** The first bytes of a body that streams past. */
export class CapturedBody {
  private readonly chunks: Buffer[] = [];
  private size = 0;

  constructor(public limit: number) {}

  add(chunk: Buffer): void {
    if (this.size >= this.limit) return;
    // A copy, since a slice would keep the whole of a socket's buffer alive.
    const part = Buffer.from(chunk.subarray(0, this.limit - this.size));
    this.chunks.push(part);
    this.size += part.length;
  }

  get bytes(): Buffer {
    return Buffer.concat(this.chunks, this.size);
  }
}

/** What `$request_body` and `$resp_body` read. */
export const requestBodies = new WeakMap<Exchange, CapturedBody>();
export const responseBodies = new WeakMap<Exchange, { bytes: Buffer }>();

/** Keeps up to `limit` bytes of the request's body as it passes, without holding it back. */
export function captureRequestBody(exchange: Exchange, limit: number): void {
  if (!exchange.body || (requestBodies.get(exchange)?.limit ?? 0) >= limit) return;
  const captured = new CapturedBody(limit);
  requestBodies.set(exchange, captured);
  exchange.body.tap({ write: (chunk) => (captured.add(chunk), true), end() {}, abort() {} });
}
