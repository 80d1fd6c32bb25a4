import type { Headers } from '../headers.js';
import { responseHasBody } from '../message.js';
import type { RequestHead, ResponseHead } from '../message.js';
import { BeyondRepair, FaultyHead } from './faulty-head.js';
import type { Fields } from './fields.js';
import type { ParseError } from './llhttp.js';
import { Reader } from './reader.js';
import type { Framing } from './reader.js';
import { carriesHttp } from './upgrade.js';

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

/** Reads the response to each request in turn. A head that the strict parser refuses is repaired, and parsed again. */
export class ResponseReader extends Reader {
  private request: RequestHead | undefined = undefined;
  private interim = 0;
  private final = false;
  /** What has come of a head that is faulty, or that spans reads and may yet turn out to be. */
  private gathered: FaultyHead | undefined = undefined;
  private headIs: 'sound' | 'faulty' | 'repaired' = 'sound';

  constructor(private readonly events: ResponseEvents) {
    super('response', MAX_HEADER_BYTES);
  }

  expect(request: RequestHead): void {
    this.request = request;
    this.interim = 0;
  }

  protected override parseHead(bytes: Buffer, offset: number): Buffer | undefined {
    if (this.headIs === 'faulty') return this.repair(bytes);
    const rest = super.parseHead(bytes, offset);
    if (this.headIs !== 'sound') return this.repair(bytes);
    if (this.inHead) this.gather(rest ? bytes.subarray(0, -rest.length) : bytes);
    else this.gathered = undefined;
    return rest;
  }

  protected override malformed(error: ParseError): void {
    if (this.inHead && this.headIs === 'sound') this.headIs = 'faulty';
    else super.malformed(error);
  }

  /** Returns how much of `bytes` completes the head, if that much does. */
  private gather(bytes: Buffer): number | undefined {
    this.gathered ??= new FaultyHead(MAX_HEADER_BYTES);
    try {
      return this.gathered.add(bytes);
    } catch (error) {
      this.giveUp(error);
      return undefined;
    }
  }

  private repair(bytes: Buffer): Buffer | undefined {
    this.inHead = true;
    const used = this.gather(bytes);
    if (used === undefined) return undefined;
    const faulty = this.gathered!;
    this.gathered = undefined;
    let head: Buffer;
    try {
      head = faulty.repaired(this.request?.method ?? 'GET');
    } catch (error) {
      this.giveUp(error);
      return undefined;
    }
    this.headIs = 'repaired';
    this.parser.reset();
    super.parseHead(head, 0);
    this.headIs = 'sound';
    return used < bytes.length ? bytes.subarray(used) : undefined;
  }

  private giveUp(error: unknown): void {
    if (!(error instanceof BeyondRepair)) throw error;
    super.malformed({ code: 'HPE_INVALID', reason: error.message });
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
    if (request && problem && this.headIs === 'sound') {
      this.headIs = 'faulty';
      this.final = false;
      return 0;
    }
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
    // A server that gets its head wrong may also be wrong about where the response ends.
    const persistent = fields.persistent && framing !== 'close' && this.headIs === 'sound';
    this.events.onResponse(head, persistent, fields.keepAliveHint);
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
  if (status === 101 && (request.upgrade === undefined || !fields.upgrade || carriesHttp(fields.upgrade))) {
    return 'a switch of protocol that was not asked for';
  }
  if (contentLength !== undefined && !Number.isSafeInteger(contentLength)) return 'an invalid Content-Length';
  if (transferEncoding === undefined) return undefined;
  if (contentLength !== undefined) return 'both Transfer-Encoding and Content-Length';
  // No other coding was offered, since TE is not passed on.
  return transferEncoding === 'chunked' && version === 11 ? undefined : 'an invalid Transfer-Encoding';
}
