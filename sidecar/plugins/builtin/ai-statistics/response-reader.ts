import { ResponseFilter } from '../../kit/index.js';
import type { Exchange, Headers, ResponseHead, Source } from '../../kit/index.js';
import {
  asArray,
  BoundedBody,
  Decompression,
  DONE,
  EventParser,
  formatEvent,
  isEventStream,
  isObject,
  mediaType,
  parseJson,
} from '../../kit/ai/index.js';
import type { JsonObject, ModelCall, StreamEvent } from '../../kit/ai/index.js';

const isOnlyUsage = (event: JsonObject) => isObject(event.usage) && asArray(event.choices).length === 0;

/** Reads a response as it passes. The only thing that it holds back is a usage event that the client did not ask for. */
export class ResponseReader extends ResponseFilter {
  head: ResponseHead | undefined = undefined;
  /** Set for a response that is read and is no stream. */
  body: BoundedBody | undefined = undefined;
  sawDone = false;
  private parser: EventParser | undefined = undefined;

  /** `types` are the media types to read, in lower case. */
  constructor(
    exchange: Exchange,
    private readonly types: readonly string[],
    private readonly call: ModelCall,
    private readonly onEvent: (event: JsonObject) => void,
  ) {
    super(exchange);
    new Decompression(exchange, (head) => this.reads(head));
  }

  override start(head: ResponseHead, source?: Source): void {
    const stream = isEventStream(head.headers);
    this.head = head;
    this.parser = stream && (this.reads(head) || this.call.usageAdded) ? new EventParser() : undefined;
    this.body = !stream && this.reads(head) ? new BoundedBody() : undefined;
    this.next.start(head, source);
  }

  override write(chunk: Buffer): boolean {
    this.body?.add(chunk);
    if (!this.parser) return this.next.write(chunk);
    if (this.call.usageAdded) return this.pass(this.read(this.parser.push(chunk)));
    try {
      this.read(this.parser.push(chunk));
    } catch {
      // An event is too large to read. The statistics go without the rest, and the client still gets it.
      this.parser = undefined;
    }
    return this.next.write(chunk);
  }

  override end(trailers?: Headers): void {
    const last = this.read(this.parser?.end() ?? []);
    if (this.call.usageAdded) this.pass(last);
    this.next.end(trailers);
  }

  private reads({ headers }: ResponseHead): boolean {
    return this.types.length === 0 || this.types.includes('*') || this.types.includes(mediaType(headers));
  }

  /** Gives the events that are more than a report of usage. */
  private read(events: StreamEvent[]): StreamEvent[] {
    return events.filter(({ data = '' }) => {
      this.sawDone ||= data === DONE;
      const json = parseJson(data);
      if (!isObject(json)) return true;
      if (this.reads(this.head!)) this.onEvent(json);
      return !isOnlyUsage(json);
    });
  }

  private pass(events: StreamEvent[]): boolean {
    return events.length === 0 || this.next.write(Buffer.from(events.map(formatEvent).join('')));
  }
}
