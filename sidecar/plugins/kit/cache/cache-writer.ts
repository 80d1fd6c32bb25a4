import type { Exchange } from '../../../proxy/exchange.js';
import type { Headers } from '../../../proxy/headers.js';
import type { ResponseHead, Source } from '../../../proxy/message.js';
import { ResponseFilter } from '../../../proxy/response-filter.js';
import type { EntryHead } from './entry.js';
import type { Fill, FillResult } from './fills.js';
import type { Zone } from './zone.js';

export interface CacheWriterOptions {
  zone: Zone;
  fill: Fill;
  /** What would be kept of a response. Undefined when it may not be. */
  describe(head: ResponseHead): Omit<EntryHead, 'bodyBytes'> | undefined;
  /** Whether to store the response after all. It is asked when the body is whole. */
  accepts(head: EntryHead, body: Buffer): boolean;
  /** The head that the client gets. `bodiless`: it asked for no body, or has it already. */
  present(head: ResponseHead): { head: ResponseHead; bodiless: boolean };
}

/** Passes a response on, and puts a copy in the cache. */
export class CacheWriter extends ResponseFilter {
  /** The entry that is being collected. Undefined once the response is known not to be stored. */
  private pending: Omit<EntryHead, 'bodyBytes'> | undefined;
  private chunks: Buffer[] = [];
  private size = 0;
  /** Held back until the body is whole: a client that wants no body would leave on getting it, and end the fill. */
  private heldHead: ResponseHead | undefined;
  private answered = false;

  constructor(
    exchange: Exchange,
    private readonly options: CacheWriterOptions,
  ) {
    super(exchange);
    exchange.onDone(() => this.finish('abandoned'));
  }

  override start(head: ResponseHead, source?: Source): void {
    const { options } = this;
    // When a response breaks off while its head is held, the error comes here as a second one.
    if (this.heldHead) this.finish('abandoned');
    else if (options.zone.admits(Number(head.headers.get('content-length') ?? 0))) {
      this.pending = options.describe(head);
    }
    if (!this.pending) this.finish('uncacheable');

    const presented = options.present(head);
    this.heldHead = presented.bodiless ? presented.head : undefined;
    if (!this.heldHead) this.next.start(presented.head, source);
    else if (!this.pending) this.answerEarly();
  }

  override write(chunk: Buffer): boolean {
    if (this.answered) return true;
    if (this.pending) this.collect(chunk);
    if (this.heldHead) {
      if (!this.pending) this.answerEarly();
      return true;
    }
    // Others may be waiting for this body, so a slow client does not hold it back while it is within the limit.
    return this.next.write(chunk) || this.pending !== undefined;
  }

  override end(trailers?: Headers): void {
    if (this.answered) return;
    const { pending, options, size } = this;
    if (this.heldHead) this.next.start(this.heldHead);
    if (pending) {
      // Not from the shared pool, of which a small body would keep a whole slab alive.
      const body = Buffer.allocUnsafeSlow(size);
      let offset = 0;
      for (const chunk of this.chunks) offset += chunk.copy(body, offset);
      const head = { ...pending, bodyBytes: size };
      const cacheable = !trailers?.raw.length && options.accepts(head, body);
      if (cacheable && !options.fill.invalidated) options.zone.store(head, body);
      this.finish(cacheable ? 'stored' : 'uncacheable');
    }
    this.next.end(this.heldHead ? undefined : trailers);
  }

  private collect(chunk: Buffer): void {
    const { zone } = this.options;
    if (!zone.admits(this.size + chunk.length) || !zone.reserve(chunk.length)) {
      this.finish('uncacheable');
      return;
    }
    this.size += chunk.length;
    this.chunks.push(chunk);
  }

  /** Ends the response at its head, when neither the client nor the cache wants the body. */
  private answerEarly(): void {
    const { call } = this.exchange;
    this.answered = true;
    this.next.start(this.heldHead!);
    this.next.end();
    call?.cancel();
  }

  private finish(result: FillResult): void {
    const { zone, fill } = this.options;
    zone.unreserve(this.size);
    this.size = 0;
    this.chunks = [];
    this.pending = undefined;
    zone.fills.end(fill, result);
  }
}
