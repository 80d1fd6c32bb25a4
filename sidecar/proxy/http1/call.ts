import { CallError } from '../call.js';
import type { Call, Receiver } from '../call.js';
import type { Headers } from '../headers.js';
import type { BodySink, RequestHead, Source } from '../message.js';
import type { RequestBody } from '../request-body.js';
import type { ClientConnection } from './client-connection.js';

/** One request on an HTTP/1.1 connection. Once detached it does nothing, so it can never touch the connection's next call. */
export class Http1Call implements Call, BodySink, Source {
  private connection: ClientConnection | undefined = undefined;
  private halfClosed = false;

  constructor(
    readonly request: RequestHead,
    readonly body: RequestBody | undefined,
    /** Undefined once it has heard the last of this call. */
    public receiver: Receiver | undefined,
  ) {}

  attach(connection: ClientConnection): void {
    this.connection = connection;
    connection.send(this);
    this.body?.pipe(this);
    if (this.halfClosed) this.halfClose();
  }

  detach(): void {
    this.connection = undefined;
    this.body?.unpipe(this);
  }

  takeReceiver(): Receiver | undefined {
    const { receiver } = this;
    this.receiver = undefined;
    return receiver;
  }

  cancel(): void {
    this.receiver = undefined;
    this.connection?.destroy();
  }

  halfClose(): boolean {
    this.halfClosed = true;
    this.connection?.halfClose();
    return true;
  }

  resume(): void {
    this.connection?.resume();
  }

  write(chunk: Buffer, giveBack?: () => void): boolean {
    if (this.connection?.writer.overruns(chunk.length)) this.abort();
    return this.connection?.writer.write(chunk, giveBack) ?? true;
  }

  end(trailers?: Headers): void {
    if (this.connection?.writer.short) this.abort();
    this.connection?.endRequest(trailers);
  }

  abort(): void {
    this.connection?.destroy();
    process.nextTick(() => this.takeReceiver()?.fail(new CallError('reset', 'the request body was cut short')));
  }
}
