import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import type { Call } from './call.js';
import type { Failure } from './failure.js';
import type { Headers } from './headers.js';
import type { RequestHead, ResponseHead, ResponseSink, Source } from './message.js';
import type { RequestBody } from './request-body.js';
import type { Reservations } from './sign-in.js';

/** The client's connection. */
export interface Peer {
  remote: Address;
  local: Address;
  tls?: TLSSocket;
  /** Where the client meant to connect, when the connection was captured or came through a CONNECT. */
  destination?: Address;
  /** The upstream connections that it has signed in on. */
  reservations?: Reservations;
}

/** `cut`: the response broke off on the serving side. `left`: the client went away first. */
export type Outcome = 'complete' | 'cut' | 'left';

/** One request and its response, whatever the protocol. It is all that routing and plugins see. */
export abstract class Exchange implements ResponseSink {
  /** Where the response goes. A stage that changes responses puts its own sink here, in front of the last one. */
  response: ResponseSink = this;
  /** The work being done for this exchange. It is cancelled when the client goes away. */
  call: Call | undefined = undefined;
  /** Set when Lanemesh answered with an error of its own. */
  failure: Failure | undefined = undefined;

  // What went to the client.
  sent: ResponseHead | undefined = undefined;
  sentBytes = 0;
  sentTrailers: Headers | undefined = undefined;
  outcome: Outcome | undefined = undefined;

  private observers: (() => void)[] | undefined = undefined;

  constructor(
    readonly request: RequestHead,
    /** Undefined when the request has none. */
    public body: RequestBody | undefined,
    readonly peer: Peer,
  ) {}

  /** Runs once, when the response has ended or the client has gone. */
  onDone(observer: () => void): void {
    if (this.outcome) observer();
    else if (this.observers) this.observers.push(observer);
    else this.observers = [observer];
  }

  /** Like `onDone`, but after all of its observers, so that a log sees what they have noted. */
  afterDone(observer: () => void): void {
    if (this.outcome) observer();
    else this.onDone(() => this.observers!.push(observer));
  }

  abstract inform(head: ResponseHead): void;
  abstract start(head: ResponseHead, source?: Source): void;
  /** `written` is called, if at all, when the chunk has left this process. */
  abstract write(chunk: Buffer, written?: () => void): boolean;
  abstract end(trailers?: Headers): void;
  abstract abort(): void;
  abstract tunnel(head: ResponseHead): Duplex;

  /** Ends the exchange with no answer, because the client has left. */
  abstract drop(): void;

  /** For the connection that carries the exchange. */
  settle(outcome: Outcome): void {
    if (this.outcome) return;
    this.outcome = outcome;
    if (outcome !== 'complete') this.call?.cancel();
    if (!this.observers) return;
    for (const observer of this.observers) {
      try {
        observer();
      } catch (error) {
        log.error('an observer of a request failed', { error });
      }
    }
  }
}

export type ExchangeHandler = (exchange: Exchange) => void;
