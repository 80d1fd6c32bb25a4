import { Failure } from '../failure.js';
import { isToken } from '../headers.js';
import type { Headers } from '../headers.js';
import { AUTHORITY } from '../message.js';
import type { RequestHead } from '../message.js';
import type { Fields } from './fields.js';
import type { ParseError } from './llhttp.js';
import { Reader } from './reader.js';
import type { Framing } from './reader.js';
import { offerToPassOn } from './upgrade.js';

export interface RequestEvents {
  onRequest(request: RequestHead, hasBody: boolean, persistent: boolean): void;
  onRequestBody(chunk: Buffer, borrowed: boolean): void;
  onRequestEnd(trailers: Headers | undefined): void;
  /** Nothing more is read after this. */
  onBadRequest(failure: Failure): void;
}

const ABSOLUTE_FORM = /^([a-z][a-z0-9+.-]*):\/\/([^/?#]*)(.*)$/is;
const SPACE = 32;
/** How much of a request line is gathered before llhttp sees any of it. */
const MAX_LEAD = 8192;
const PARSED_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE']);
const COMMON_STARTS = ['GET ', 'POST', 'PUT '].map((start) => Buffer.from(start).readInt32BE());

const malformed = (what: string) => new Failure(400, 'malformed', `malformed request: ${what}`);

/** Reads requests, and refuses any that two recipients could read differently (RFC 9112). */
export class RequestReader extends Reader {
  /** The start of a request line that has not ended yet. */
  private lead: Buffer | undefined = undefined;
  private method: string | undefined = undefined;
  private target: string | undefined = undefined;
  private afterEnd: 'go-on' | 'stop' | 'abandon' = 'go-on';

  constructor(
    private readonly maxHeaderBytes: number,
    private readonly events: RequestEvents,
  ) {
    super('request', maxHeaderBytes);
  }

  /** Whether part of a request's head has arrived. */
  get midHead(): boolean {
    return this.inHead || this.lead !== undefined;
  }

  /** Reads to the end of the present request, and no further. */
  abandonAfterMessage(): void {
    this.afterEnd = 'abandon';
  }

  /**
   * llhttp knows a fixed list of methods and takes only ASCII in a target, where many servers take any method and raw
   * UTF-8. It is shown a stand-in for either, and the request keeps what was sent.
   */
  protected override prepare(bytes: Buffer): Buffer | undefined {
    const start = this.lead ? Buffer.concat([this.lead, bytes]) : super.prepare(bytes);
    this.lead = undefined;
    if (!start) return undefined;
    let end = 0;
    let bits = 0;
    while (end < start.length && start[end]! >= SPACE) bits |= start[end++]!;
    if (end === start.length && end < MAX_LEAD) {
      this.lead = Buffer.from(start);
      return undefined;
    }
    if (
      bits < 0x80 &&
      end > 4 &&
      COMMON_STARTS.includes(start.readInt32BE()) &&
      (start[3] === SPACE || start[4] === SPACE)
    ) {
      return start;
    }

    const [method = '', target = '', ...rest] = start.toString('latin1', 0, end).split(' ');
    if (!isToken(method)) return start;
    if (!PARSED_METHODS.has(method)) this.method = method;
    if (bits >= 0x80 && rest.length > 0) this.target = target;
    const line = [this.method ? 'POST' : method, this.target?.replace(/[\x80-\xff]/g, 'x') ?? target, ...rest].join(
      ' ',
    );
    return this.method || this.target ? Buffer.concat([Buffer.from(line, 'latin1'), start.subarray(end)]) : start;
  }

  protected onHead(version: number, fields: Fields, parsedMethod: string, url: string): Framing {
    const request: RequestHead = {
      method: this.method ?? parsedMethod,
      target: this.target ?? url,
      authority: fields.host ?? '',
      headers: fields.headers,
      version: version === 10 ? '1.0' : '1.1',
      proxyScheme: undefined,
      upgrade: version === 10 || fields.upgrade === undefined ? undefined : offerToPassOn(fields.upgrade),
    };
    this.method = undefined;
    this.target = undefined;
    const failure = checkHead(version, fields) ?? readTarget(request);
    if (failure) {
      this.abandon();
      this.events.onBadRequest(failure);
      return 0;
    }
    const tunnels = request.method === 'CONNECT';
    const declared = fields.transferEncoding ? 'chunked' : (fields.contentLength ?? 0);
    const framing = tunnels ? 0 : declared;
    if (tunnels || request.upgrade !== undefined) this.afterEnd = 'stop';
    else this.afterEnd = fields.persistent ? 'go-on' : 'abandon';
    // What follows a refused CONNECT was meant for the tunnel, and must not be read as a request.
    this.events.onRequest(request, framing !== 0, fields.persistent && !tunnels);
    return framing;
  }

  protected onBody(data: Buffer, borrowed: boolean): void {
    this.events.onRequestBody(data, borrowed);
  }

  protected onEnd(trailers: Headers | undefined): void {
    if (this.afterEnd === 'stop') this.stop();
    else if (this.afterEnd === 'abandon') this.abandon();
    this.events.onRequestEnd(trailers);
  }

  protected onMalformed(error: ParseError): void {
    this.events.onBadRequest(
      error.code === 'HPE_HEADER_OVERFLOW'
        ? new Failure(431, 'header-too-large', `the request's header is larger than ${this.maxHeaderBytes} bytes`)
        : malformed(error.reason ?? error.code),
    );
  }
}

function checkHead(version: number, { transferEncoding, contentLength, host, hostCount }: Fields): Failure | undefined {
  if (version < 10) return malformed('no HTTP version');
  if (version > 11) return new Failure(505, 'version', 'HTTP/2 must start with its connection preface');
  if (hostCount > 1) return malformed('more than one Host');
  if (host === undefined ? version === 11 : !AUTHORITY.test(host)) return malformed('a missing or invalid Host');
  if (contentLength !== undefined && !Number.isSafeInteger(contentLength)) return malformed('invalid Content-Length');
  if (transferEncoding === undefined) return undefined;
  if (version === 10) return malformed('Transfer-Encoding in HTTP/1.0');
  if (contentLength !== undefined) return malformed('both Transfer-Encoding and Content-Length');
  if (transferEncoding === 'chunked') return undefined;
  if (!/^(?:(?!chunked)[\w-]+\s*,\s*)+chunked$/.test(transferEncoding)) return malformed('invalid Transfer-Encoding');
  return new Failure(501, 'transfer-coding', 'no transfer coding but chunked is supported');
}

/** Brings the four forms of request target to one (RFC 9112, section 3.2). */
function readTarget(request: RequestHead): Failure | undefined {
  const { method, target } = request;
  if (method === 'CONNECT') {
    if (!AUTHORITY.test(target) || !/.:\d+$/.test(target)) return malformed('CONNECT needs HOST:PORT');
    request.authority = target;
    request.target = '';
    return undefined;
  }
  if (target.startsWith('/') || (target === '*' && method === 'OPTIONS')) return undefined;
  const [, scheme, authority, rest = ''] = ABSOLUTE_FORM.exec(target) ?? [];
  if (!scheme || !authority || !AUTHORITY.test(authority)) return malformed('invalid request target');
  request.proxyScheme = scheme.toLowerCase();
  request.authority = authority;
  if (rest === '' && method === 'OPTIONS') request.target = '*';
  else request.target = rest.startsWith('/') ? rest : `/${rest}`;
  return undefined;
}
