import type { Exchange } from '../../../proxy/exchange.js';
import type { Headers } from '../../../proxy/headers.js';
import type { ResponseHead, Source } from '../../../proxy/message.js';
import { ResponseFilter } from '../../../proxy/response-filter.js';
import type { EntryHead } from './entry.js';
import type { Fill } from './fills.js';
import type { Zone } from './zone.js';

export interface Keeping {
  zone: Zone;
  fill: Fill;
  /** What would be kept of a response. Undefined when it may not be. */
  describe(head: ResponseHead): Omit<EntryHead, 'bodyBytes'> | undefined;
  /** The last word, once the client has the head and the body is whole. */
  accepts(head: EntryHead, body: Buffer): boolean;
  /** The head that the client gets. `bodiless`: it asked for no body, or has it already. */
  present(head: ResponseHead): { head: ResponseHead; bodiless: boolean };
}

/** Passes a response on, and puts a copy in the cache. */
export class Keeper extends ResponseFilter {
  private described: Omit<EntryHead, 'bodyBytes'> | undefined;
  private chunks: Buffer[] = [];
  private size = 0;
  /** A client that wants no body would leave on getting the head, and end the fill. So it waits for the body too. */
  private held: ResponseHead | undefined;
  private answered = false;

  constructor(
    exchange: Exchange,
    private readonly keeping: Keeping,
  ) {
    super(exchange);
    exchange.onDone(() => this.finish('abandoned'));
  }

  override start(head: ResponseHead, source?: Source): void {
    const { keeping } = this;
    // When a response breaks off while its head is held, the error comes here as a second one.
    if (this.held) this.finish('abandoned');
    else if (keeping.zone.admits(Number(head.headers.get('content-length') ?? 0)))
      this.described = keeping.describe(head);
    if (!this.described) this.finish('refused');

    const presented = keeping.present(head);
    this.held = presented.bodiless ? presented.head : undefined;
    if (!this.held) this.next.start(presented.head, source);
    else if (!this.described) this.answerEarly();
  }

  override write(chunk: Buffer): boolean {
    if (this.answered) return true;
    if (this.described) this.collect(chunk);
    if (this.held) {
      if (!this.described) this.answerEarly();
      return true;
    }
    // Others may be waiting for this body, so a slow client does not hold it back while it is within the limit.
    return this.next.write(chunk) || this.described !== undefined;
  }

  override end(trailers?: Headers): void {
    if (this.answered) return;
    const { described, keeping, size } = this;
    if (this.held) this.next.start(this.held);
    if (described) {
      // Not from the shared pool, of which a small body would keep a whole slab alive.
      const body = Buffer.allocUnsafeSlow(size);
      this.chunks.reduce((at, chunk) => at + chunk.copy(body, at), 0);
      const head = { ...described, bodyBytes: size };
      const kept = !trailers?.raw.length && keeping.accepts(head, body);
      if (kept && !keeping.fill.spoiled) keeping.zone.store(head, body);
      this.finish(kept ? 'kept' : 'refused');
    }
    this.next.end(this.held ? undefined : trailers);
  }

  private collect(chunk: Buffer): void {
    const { zone } = this.keeping;
    if (!zone.admits(this.size + chunk.length) || !zone.reserve(chunk.length)) {
      this.finish('refused');
      return;
    }
    this.size += chunk.length;
    this.chunks.push(chunk);
  }

  /** Nobody wants the rest of the body. */
  private answerEarly(): void {
    const { call } = this.exchange;
    this.answered = true;
    this.next.start(this.held!);
    this.next.end();
    call?.cancel();
  }

  private finish(result: 'kept' | 'refused' | 'abandoned'): void {
    const { zone, fill } = this.keeping;
    zone.unreserve(this.size);
    this.size = 0;
    this.chunks = [];
    this.described = undefined;
    zone.fills.end(fill, result);
  }
}
