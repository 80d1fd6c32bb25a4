import { performServerHandshake } from 'node:http2';
import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';
import type { Peer } from '../exchange.js';
import { fail, Failure } from '../failure.js';
import { AUTHORITY } from '../message.js';
import type { RequestHead } from '../message.js';
import type { Served, Server } from '../served.js';
import { SWEEP_MS } from '../sweeper.js';
import { END_STREAM, fromRaw, SESSION_WINDOW, sessionOptions } from './fields.js';
import { ServerExchange } from './server-exchange.js';
import { StreamTables } from './stream-tables.js';

const MAX_STREAMS = 1024;
/** How long a client gets to close its side once the session has nothing left to do. */
const LINGER_MS = 2000;

/** A client's HTTP/2 connection. */
export class ServerSession implements Served {
  private readonly session: ServerHttp2Session;
  private readonly tables: StreamTables;
  private streams = 0;
  private idleMs = 0;

  constructor(
    private readonly socket: Duplex,
    private readonly peer: Peer,
    private readonly server: Server,
  ) {
    // Unlike HTTP/1.1, a client that has stopped sending cannot even acknowledge a response.
    socket.allowHalfOpen = false;
    const options = sessionOptions(server.limits.maxHeaderBytes, { maxConcurrentStreams: MAX_STREAMS });
    const session = performServerHandshake(socket, options);
    this.session = session;
    this.tables = new StreamTables(session);
    session.on('error', () => undefined);
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    session.on('stream', (stream: ServerHttp2Stream, fields: IncomingHttpHeaders, flags: number, raw: string[]) =>
      this.onStream(stream, fields, flags, raw),
    );
  }

  sweep(): void {
    const { session, server } = this;
    if (server.draining) this.shutdown();
    if (this.streams > 0) return;
    this.idleMs += SWEEP_MS;
    if (session.closed || session.destroyed) {
      if (this.idleMs > LINGER_MS) this.socket.destroy();
    } else if (this.idleMs > server.limits.idleTimeoutMs) {
      this.shutdown();
    }
  }

  /** GOAWAY tells the client which streams were not started, so it can send them elsewhere. */
  shutdown(): void {
    if (this.session.closed || this.session.destroyed) return;
    this.idleMs = 0;
    this.session.close();
  }

  private onStream(stream: ServerHttp2Stream, fields: IncomingHttpHeaders, flags: number, raw: string[]): void {
    this.streams++;
    this.tables.noteStream();
    this.idleMs = 0;
    stream.on('error', () => undefined).on('close', () => this.streams--);
    const headers = fromRaw(raw);
    const host = headers.get('host');
    const request: RequestHead = {
      method: fields[':method'] ?? '',
      target: fields[':path'] ?? '',
      authority: fields[':authority'] ?? host ?? '',
      headers,
      version: '2',
      proxyScheme: undefined,
      upgrade: undefined,
    };
    const hasBody = (flags & END_STREAM) === 0 && request.method !== 'CONNECT';
    const exchange = new ServerExchange(stream, request, hasBody, this.peer);
    // RFC 9113, section 8.3.1.
    if (
      !AUTHORITY.test(request.authority) ||
      (host !== undefined && host.toLowerCase() !== request.authority.toLowerCase())
    ) {
      fail(
        exchange,
        new Failure(400, 'malformed', 'malformed request: an invalid authority, or a Host that differs from it'),
      );
    } else {
      this.server.dispatch(exchange);
    }
  }
}
