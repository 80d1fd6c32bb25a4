import type { ResponseHead, Source } from '../../../proxy/message.js';
import { ResponseFilter } from '../../../proxy/response-filter.js';
import type { Flow } from '../../../routing/flow.js';
import { CapturedBody } from '../captured-body.js';
import { codingOf } from '../content-coding.js';

/** Keeps the first bytes of a response as it passes, if `wanted` says so once the head is known. */
export class ResponseCapture extends ResponseFilter {
  private captured: CapturedBody | undefined;
  private encoding: string | undefined;

  constructor(
    private readonly flow: Flow,
    private readonly limit: number,
    private readonly wanted: (flow: Flow) => boolean,
  ) {
    super(flow.exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    this.encoding = head.headers.get('content-encoding');
    this.next.start(head, source);
    if (this.wanted(this.flow)) this.captured = new CapturedBody(this.limit);
  }

  override write(chunk: Buffer): boolean {
    this.captured?.add(chunk);
    return this.next.write(chunk);
  }

  /** Decompressed, and no longer than the limit. */
  body(): Buffer | undefined {
    const bytes = this.captured?.bytes;
    const coding = codingOf(this.encoding);
    if (!bytes || coding === 'identity') return bytes;
    // zlib gives all of its output or none, so input that comes to too much is shortened until it does not.
    for (let length = bytes.length; coding && length > 0; length >>= 1) {
      try {
        return coding.decode(bytes.subarray(0, length), this.limit * 4 + 65_536).subarray(0, this.limit);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE') break;
      }
    }
    return undefined;
  }
}
