import type { Duplex } from 'node:stream';
import { codingOf, Failure, ResponseFilter, responseHasBody } from '../../kit/index.js';
import type { Exchange, Headers, ResponseHead, Source } from '../../kit/index.js';
import { BoundedBody, EventParser, isEventStream, parseJson } from '../../kit/ai/index.js';
import type { StreamEvent } from '../../kit/ai/index.js';
import type { Denial } from './denial.js';
import { Denied } from './filters.js';
import { requireUtf8 } from './mask-request.js';
import type { ResponseInspector } from './response-inspector.js';
import { StreamInspector } from './stream-inspector.js';

export interface MaskingJob {
  inspector: ResponseInspector;
  denial: Denial;
  jsonContent: boolean;
  limit: number;
  onDenied(): void;
}

type State =
  | { is: 'passing' | 'closed' }
  | { is: 'whole'; head: ResponseHead; body: BoundedBody }
  | { is: 'stream'; parser: EventParser; inspector: StreamInspector };

const unreadable = (why: string) => new Failure(502, 'response-unreadable', `the response cannot be inspected: ${why}`);
const notUtf8 = unreadable('it is not in UTF-8');

/** Inspects a stream event by event, and any other response whole before the client sees a byte of it. */
export class MaskingFilter extends ResponseFilter {
  private state: State = { is: 'passing' };

  constructor(
    exchange: Exchange,
    private readonly job: MaskingJob,
  ) {
    super(exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    const { exchange, job } = this;
    const { headers } = head;
    if (!responseHasBody(exchange.request.method, head.status)) {
      this.state = { is: 'passing' };
      this.next.start(head, source);
      return;
    }
    if (codingOf(headers.get('content-encoding')) !== 'identity') throw unreadable('its content-encoding is unknown');
    if (!isEventStream(headers)) {
      // The limit is for the upstream's responses. Lanemesh's own error must reach the client, however low it is.
      this.state = { is: 'whole', head, body: new BoundedBody(exchange.failure ? undefined : job.limit) };
      return;
    }
    const inspector = new StreamInspector(job.inspector, job.jsonContent);
    this.state = { is: 'stream', parser: new EventParser(job.limit), inspector };
    headers.delete('content-length');
    this.next.start(head, source);
  }

  override write(chunk: Buffer): boolean {
    const { state } = this;
    if (state.is === 'stream') return this.pass(state.inspector, state.parser.push(chunk), false);
    if (state.is === 'whole' && !state.body.add(chunk)) throw unreadable(`it is larger than ${this.job.limit} bytes`);
    return state.is !== 'passing' || this.next.write(chunk);
  }

  override end(trailers?: Headers): void {
    const { state } = this;
    if (state.is === 'whole') this.passWhole(state.head, state.body.bytes);
    if (state.is === 'stream') this.pass(state.inspector, state.parser.end(), true);
    if (this.state.is !== 'closed') this.next.end(trailers);
  }

  override tunnel(): Duplex {
    throw unreadable('it switches protocols');
  }

  private passWhole(originalHead: ResponseHead, original: Buffer): void {
    requireUtf8(originalHead.headers, original, notUtf8);
    let head = originalHead;
    let body: Buffer;
    try {
      body = this.job.inspector.whole(original);
    } catch (error) {
      if (!(error instanceof Denied)) throw error;
      this.job.onDenied();
      const { body: text, ...denial } = this.job.denial.response(parseJson(original));
      head = denial;
      body = Buffer.from(text);
    }
    if (!body.equals(original)) head.headers.delete('etag');
    head.headers.setTrusted('content-length', String(body.length));
    this.next.start(head);
    if (body.length > 0) this.next.write(body);
  }

  private pass(inspector: StreamInspector, events: StreamEvent[], last: boolean): boolean {
    const { denial } = this.job;
    let text = '';
    try {
      for (const event of events) {
        text += inspector.push(event);
        denial.follow(parseJson(event.data ?? ''));
      }
      if (last) text += inspector.end();
    } catch (error) {
      if (!(error instanceof Denied)) throw error;
      this.state = { is: 'closed' };
      this.job.onDenied();
      this.exchange.call?.cancel();
      this.next.write(Buffer.from(text + denial.events()));
      this.next.end();
      return true;
    }
    return !text || this.next.write(Buffer.from(text));
  }
}
