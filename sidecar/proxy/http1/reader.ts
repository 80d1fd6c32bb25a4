import type { Headers } from '../headers.js';
import { Fields } from './fields.js';
import { Parser } from './llhttp.js';
import type { ParseError, ParserEvents } from './llhttp.js';

/** How a body ends: after so many bytes, with a last chunk, or when the connection does. */
export type Framing = number | 'chunked' | 'close';

/** Fields that would change framing or routing if a recipient merged them into the header (RFC 9110, section 6.5.1). */
const NOT_TRAILERS = ['content-length', 'transfer-encoding', 'host'];

const CR = 13;
const LF = 10;
const EMPTY_LINE = Buffer.from('\r\n\r\n');

/**
 * A head or a chunked body can end only after an empty line, so the parser is fed up to each one and never runs on into the next
 * message. `offset` is where `data` starts in its read: at the very start, part of that line may have come before.
 */
function possibleEnd(data: Buffer, offset: number): number {
  if (offset < EMPTY_LINE.length - 1) {
    if (data[0] === LF) return 1;
    if (data[0] === CR && data[1] === LF) return 2;
  }
  const found = data.indexOf(EMPTY_LINE);
  return found < 0 ? data.length : found + EMPTY_LINE.length;
}

/**
 * Reads messages from a connection's bytes. llhttp parses every head and chunked body; a body of known length is only
 * counted, which saves a copy.
 */
export abstract class Reader implements ParserEvents {
  /** Whether part of a head has arrived. */
  inHead = false;

  protected readonly parser: Parser;
  private framing: Framing | undefined = undefined;
  /** Bytes that arrived while stopped. */
  private held: Buffer | undefined = undefined;
  private stopped = false;
  private dead = false;

  constructor(type: 'request' | 'response', maxHeaderBytes: number) {
    this.parser = new Parser(type, maxHeaderBytes, this);
  }

  /** Returns the framing of the body. A subclass that refuses the head calls `abandon`. */
  protected abstract onHead(
    version: number,
    fields: Fields,
    method: string,
    url: string,
    status: number,
    reason: string,
  ): Framing;
  /** `borrowed` data is part of what was fed, and lasts only as long as that does. */
  protected abstract onBody(data: Buffer, borrowed: boolean): void;
  protected abstract onEnd(trailers: Headers | undefined): void;
  protected abstract onMalformed(error: ParseError): void;

  /** Lets a subclass change the bytes with which a message starts, or keep them back by returning nothing. */
  protected prepare(start: Buffer): Buffer | undefined {
    // Empty lines between messages are allowed, and must not count as the start of one.
    let blank = 0;
    while (start[blank] === CR || start[blank] === LF) blank++;
    if (blank === start.length) return undefined;
    return blank > 0 ? start.subarray(blank) : start;
  }

  /** Whether it is inside a body that is counted, not parsed. */
  get counting(): boolean {
    return this.framing !== undefined && this.framing !== 'chunked';
  }

  feed(data: Buffer): void {
    let rest: Buffer | undefined = data;
    while (rest && !this.dead) {
      if (this.stopped) {
        this.held = Buffer.concat(this.held ? [this.held, rest] : [rest]);
        return;
      }
      const offset = data.length - rest.length;
      if (this.framing === undefined) rest = this.parseHead(rest, offset);
      else if (this.framing === 'chunked') rest = this.parse(rest, offset);
      else rest = this.count(rest, this.framing);
    }
  }

  /** The connection has ended. True when that completed a message. */
  finish(): boolean {
    if (this.framing !== 'close' || this.dead) return false;
    this.endMessage(undefined);
    return true;
  }

  /** Reads no further for now. Whatever follows is kept for `restart`. */
  protected stop(): void {
    this.stopped = true;
  }

  /** Returns the bytes that were kept, for the caller to feed again or to use as another protocol. */
  restart(): Buffer | undefined {
    const { held } = this;
    this.held = undefined;
    this.stopped = false;
    return held;
  }

  /** Reads no further, ever. */
  abandon(): void {
    this.dead = true;
  }

  /** Frees the parser. */
  close(): void {
    this.dead = true;
    // This may be called from one of the parser's own callbacks.
    setImmediate(() => this.parser.close());
  }

  head(
    major: number,
    minor: number,
    raw: string[],
    method: string,
    url: string,
    status: number,
    reason: string,
  ): boolean {
    // Only an older llhttp, which lets a head end in something other than an empty line, can get here in mid-message.
    if (this.framing !== undefined) {
      this.malformed({ code: 'HPE_INVALID', reason: 'a head with no empty line after it' });
    }
    if (this.dead) return false;
    this.inHead = false;
    this.framing = this.onHead(major * 10 + minor, new Fields(raw, minor), method, url, status, reason);
    return this.framing === 'chunked';
  }

  chunk(data: Buffer): void {
    if (!this.dead) this.onBody(data, false);
  }

  lastChunk(raw: string[]): void {
    if (this.dead) return;
    const trailers = raw.length > 0 ? new Fields(raw, 1).headers : undefined;
    if (trailers) for (const name of NOT_TRAILERS) trailers.delete(name);
    this.endMessage(trailers);
  }

  /** Returns the bytes that are still to be read. */
  protected parseHead(bytes: Buffer, offset: number): Buffer | undefined {
    let data: Buffer | undefined = bytes;
    if (!this.inHead) {
      data = this.prepare(data);
      this.inHead = data !== undefined;
      if (!data) return undefined;
    }
    return this.parse(data, offset);
  }

  private parse(data: Buffer, offset: number): Buffer | undefined {
    const end = possibleEnd(data, offset);
    const used = this.parser.execute(end < data.length ? data.subarray(0, end) : data);
    if (this.dead) return undefined;
    if (typeof used !== 'number') {
      this.malformed(used);
      return undefined;
    }
    if (this.framing === 0) this.endMessage(undefined);
    return used < data.length ? data.subarray(used) : undefined;
  }

  private count(data: Buffer, remaining: number | 'close'): Buffer | undefined {
    if (remaining === 'close' || data.length < remaining) {
      if (remaining !== 'close') this.framing = remaining - data.length;
      this.onBody(data, true);
      return undefined;
    }
    const exact = data.length === remaining;
    this.onBody(exact ? data : data.subarray(0, remaining), true);
    if (!this.dead) this.endMessage(undefined);
    return exact ? undefined : data.subarray(remaining);
  }

  protected malformed(error: ParseError): void {
    if (this.dead) return;
    this.dead = true;
    this.onMalformed(error);
  }

  private endMessage(trailers: Headers | undefined): void {
    this.framing = undefined;
    this.onEnd(trailers);
  }
}
