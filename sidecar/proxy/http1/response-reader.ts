import type { Headers } from '../headers.js';
import { responseHasBody } from '../message.js';
import type { RequestHead, ResponseHead } from '../message.js';
import type { Fields } from './fields.js';
import type { ParseError } from './llhttp.js';
import { Reader } from './reader.js';
import type { Framing } from './reader.js';

export interface ResponseEvents {
  /** An interim or a final response. After a 101 the reader stops. */
  onResponse(head: ResponseHead, persistent: boolean, keepAliveHint: string | undefined): void;
  /** A `borrowed` chunk is part of what was fed. */
  onResponseBody(chunk: Buffer, borrowed: boolean): void;
  onResponseEnd(trailers: Headers | undefined): void;
  onBadResponse(problem: string): void;
}

const MAX_HEADER_BYTES = 256 * 1024;
/** So that an upstream cannot fill a slow client's buffer with responses that take no back-pressure. */
const MAX_INTERIM = 1000;

/** Reads the response to each request in turn. */
export class ResponseReader extends Reader {
  private request: RequestHead | undefined = undefined;
  private interim = 0;
  private final = false;

  constructor(private readonly events: ResponseEvents) {
    super('response', MAX_HEADER_BYTES);
  }

  expect(request: RequestHead): void {
    this.request = request;
    this.interim = 0;
  }

  protected onHead(
    version: number,
    fields: Fields,
    _method: string,
    _url: string,
    status: number,
    reason: string,
  ): Framing {
    const { request } = this;
    const problem = request ? problemIn(version, fields, status, request) : 'a response to no request';
    if (!request || problem || (status < 200 && ++this.interim > MAX_INTERIM)) {
      this.abandon();
      this.events.onBadResponse(problem ?? 'too many interim responses');
      return 0;
    }
    let framing: Framing = 0;
    if (responseHasBody(request.method, status)) {
      framing = fields.transferEncoding ? 'chunked' : (fields.contentLength ?? 'close');
    }
    this.final = status >= 200;
    if (status === 101) this.stop();
    // A 426 names the protocol that it wants in this field, so it must get through.
    if (fields.upgrade && (status === 101 || status === 426)) fields.headers.raw.push('Upgrade', fields.upgrade);
    const head = { status, reason, headers: fields.headers };
    this.events.onResponse(head, fields.persistent && framing !== 'close', fields.keepAliveHint);
    return framing;
  }

  protected onBody(data: Buffer, borrowed: boolean): void {
    this.events.onResponseBody(data, borrowed);
  }

  protected onEnd(trailers: Headers | undefined): void {
    if (!this.final) return;
    this.request = undefined;
    this.events.onResponseEnd(trailers);
  }

  protected onMalformed(error: ParseError): void {
    this.events.onBadResponse(error.reason ?? error.code);
  }
}

function problemIn(version: number, fields: Fields, status: number, request: RequestHead): string | undefined {
  const { transferEncoding, contentLength } = fields;
  if (status < 100 || (version !== 10 && version !== 11)) return 'an invalid status line';
  if (status === 101 && (request.upgrade === undefined || !fields.upgrade)) {
    return 'a switch of protocol that was not asked for';
  }
  if (contentLength !== undefined && !Number.isSafeInteger(contentLength)) return 'an invalid Content-Length';
  if (transferEncoding === undefined) return undefined;
  if (contentLength !== undefined) return 'both Transfer-Encoding and Content-Length';
  // No other coding was offered, since TE is not passed on.
  return transferEncoding === 'chunked' && version === 11 ? undefined : 'an invalid Transfer-Encoding';
}
