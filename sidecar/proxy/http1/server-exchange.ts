import { PassThrough } from 'node:stream';
import type { Duplex } from 'node:stream';
import { Exchange } from '../exchange.js';
import type { Peer } from '../exchange.js';
import { Failure } from '../failure.js';
import { Headers } from '../headers.js';
import { responseHasBody } from '../message.js';
import type { RequestHead, ResponseHead, Source } from '../message.js';
import type { RequestBody } from '../request-body.js';
import { asksToSignIn } from '../sign-in.js';
import { failureMessage, fieldLines, responseHead, statusLine } from './serialize.js';
import type { Writer } from './writer.js';

/** What an exchange needs from the connection that carries it. */
export interface Carrier {
  readonly writer: Writer;
  readonly peer: Peer;
  /** Whether the connection closes after this response, whatever the client asked for. */
  readonly lastRequest: boolean;
  onResponseEnd(persistent: boolean): void;
  /** Breaks the connection. `hard` is for a response whose only end would be the close. */
  cut(hard: boolean): void;
  detach(): Duplex;
}

/** Writes the response to one HTTP/1.1 request. */
export class ServerExchange extends Exchange {
  source: Source | undefined = undefined;
  /** The body as it arrives, even if a stage has put another in `body`. */
  readonly incoming: RequestBody | undefined;

  // Kept apart from `request`, which stages may rewrite.
  private readonly asked: Pick<RequestHead, 'method' | 'version'>;
  private continued = false;
  private hasBody = true;
  private endsByClosing = false;

  constructor(
    request: RequestHead,
    body: RequestBody | undefined,
    private persistent: boolean,
    private readonly carrier: Carrier,
  ) {
    super(request, body, carrier.peer);
    this.incoming = body;
    this.asked = { method: request.method, version: request.version };
  }

  inform(head: ResponseHead): void {
    if (this.outcome || this.sent || this.asked.version === '1.0') return;
    // A second attempt must not tell the client to continue again.
    if (head.status === 100 && this.continued) return;
    this.continued ||= head.status === 100;
    this.carrier.writer.send(`${statusLine(head)}${fieldLines(head.headers)}\r\n`);
  }

  start(head: ResponseHead, source?: Source): void {
    if (this.outcome) return;
    if (this.sent) {
      this.abort();
      return;
    }
    // RFC 4559, section 6: without this, a client that knows of the proxy does not sign in through it.
    if (head.status === 401 && this.request.proxyScheme !== undefined && asksToSignIn(head.headers)) {
      head.headers.setTrusted('proxy-support', 'Session-Based-Authentication', 'Proxy-Support');
    }
    const { text, framing } = responseHead(head, this.asked);
    this.sent = head;
    this.source = source;
    this.hasBody = responseHasBody(this.asked.method, head.status);
    this.endsByClosing = framing === 'close';
    if (this.endsByClosing || this.carrier.lastRequest || this.bodyMayNotCome(head.status)) this.persistent = false;
    let options = '';
    if (!this.persistent) options = 'close';
    else if (this.asked.version === '1.0') options = 'keep-alive';
    if (head.status === 426 && head.headers.get('upgrade')) options = options ? `Upgrade, ${options}` : 'Upgrade';
    this.carrier.writer.start(text + (options ? `Connection: ${options}\r\n\r\n` : '\r\n'), framing);
  }

  write(chunk: Buffer, written?: () => void): boolean {
    if (this.outcome || !this.hasBody) return true;
    if (this.carrier.writer.overruns(chunk.length)) {
      this.abort();
      return true;
    }
    this.sentBytes += chunk.length;
    return this.carrier.writer.write(chunk, written);
  }

  end(trailers?: Headers): void {
    if (this.outcome) return;
    if (!this.sent || this.carrier.writer.short) {
      this.abort();
      return;
    }
    this.sentTrailers = trailers;
    this.carrier.writer.end(trailers);
    this.incoming?.abandon();
    this.settle('complete');
    this.carrier.onResponseEnd(this.persistent);
  }

  abort(): void {
    if (this.outcome) return;
    const { writer } = this.carrier;
    if (this.sent && !writer.retract()) {
      this.settle('cut');
      this.carrier.cut(this.endsByClosing);
      return;
    }
    // The client has seen nothing yet, so it can still be told.
    this.failure ??= new Failure(502, 'upstream-reset', 'the response broke off');
    const { failure } = this;
    writer.send(failureMessage(failure, this.asked.method));
    this.sent = { status: failure.status, headers: new Headers() };
    this.incoming?.abandon();
    this.settle('cut');
    this.carrier.onResponseEnd(false);
  }

  drop(): void {
    if (this.outcome) return;
    this.settle('left');
    this.carrier.cut(this.endsByClosing);
  }

  tunnel(head: ResponseHead): Duplex {
    if (this.outcome) return new PassThrough().destroy();
    const upgrade = head.status === 101 ? 'Connection: Upgrade\r\n' : '';
    this.carrier.writer.send(`${statusLine(head)}${fieldLines(head.headers)}${upgrade}\r\n`);
    this.sent = head;
    this.settle('complete');
    return this.carrier.detach();
  }

  /** After an early refusal, or with no 100 Continue, a client need not send the rest, and then nothing can follow it. */
  private bodyMayNotCome(status: number): boolean {
    if (!this.incoming || this.incoming.complete) return false;
    // A client that is signing in sends the rest, because its handshake must stay on this connection.
    const challenged = (status === 401 || status === 407) && this.peer.reservations?.signedIn === true;
    return (status >= 400 && !challenged) || (!this.continued && this.request.headers.get('expect') !== undefined);
  }
}
