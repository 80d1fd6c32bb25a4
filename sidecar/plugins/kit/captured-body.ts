import { Slot } from '../../routing/flow.js';
import type { Flow } from '../../routing/flow.js';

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

/** What `$request_body` and `$resp_body` read. A subrequest has bodies of its own. */
export const capturedRequest = new Slot<CapturedBody>({ inherited: false });
export const capturedResponse = new Slot<Buffer>({ inherited: false });

/** Keeps up to `limit` bytes of the request's body as it passes, without holding it back. */
export function captureRequestBody(flow: Flow, limit: number): void {
  const { exchange } = flow;
  if (!exchange.body || (flow.get(capturedRequest)?.limit ?? 0) >= limit) return;
  const captured = new CapturedBody(limit);
  flow.set(capturedRequest, captured);
  exchange.body.tap({
    write(chunk) {
      captured.add(chunk);
      return true;
    },
    end() {},
    abort() {},
  });
}
