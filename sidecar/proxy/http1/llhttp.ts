// Node's own HTTP parser. It is not a public export, so this is the only file that knows how to reach it.

export interface ParserEvents {
  /** Returns whether the parser should go on to read a chunked body. Otherwise the message ends with its head. */
  head(
    major: number,
    minor: number,
    fields: string[],
    method: string,
    url: string,
    status: number,
    reason: string,
  ): boolean;
  chunk(data: Buffer): void;
  lastChunk(trailers: string[]): void;
}

export interface ParseError {
  code: string;
  reason?: string;
}

interface NativeParser {
  [callback: number]: unknown;
  initialize(type: number, resource: object, maxHeaderSize: number, lenient: number): void;
  execute(data: Buffer): number | ParseError;
  close(): void;
}

type Constant = 'REQUEST' | 'RESPONSE' | 'kOnHeaders' | 'kOnHeadersComplete' | 'kOnBody' | 'kOnMessageComplete';
const native = process.getBuiltinModule('_http_common') as {
  HTTPParser: (new () => NativeParser) & Record<Constant, number> & { kLenientSpacesAfterChunkSize?: number };
  methods: string[];
  allMethods?: string[];
};
const { HTTPParser } = native;
const methodsByCode = native.allMethods ?? native.methods;

const STRICT = 0;
/** An older llhttp has no such switch. */
const PADDED_CHUNK_SIZES = HTTPParser.kLenientSpacesAfterChunkSize ?? STRICT;
const READ_BODY = 0;
const SKIP_BODY = 1;

export class Parser {
  private readonly native = new HTTPParser();
  private readonly type: number;
  private readonly leniency: number;
  /** After a message that closes or upgrades its connection, llhttp reads no other until it is reset. */
  private spent = false;

  constructor(
    type: 'request' | 'response',
    private readonly maxHeaderBytes: number,
    events: ParserEvents,
  ) {
    const parser = this.native;
    this.type = type === 'request' ? HTTPParser.REQUEST : HTTPParser.RESPONSE;
    this.leniency = type === 'request' ? STRICT : PADDED_CHUNK_SIZES;
    // Node hands over a long header, and all trailers, in pieces.
    let fields: string[] = [];
    let url = '';
    const taken = () => {
      const all = fields;
      fields = [];
      url = '';
      return all;
    };
    const onComplete = () => {
      parser[HTTPParser.kOnMessageComplete] = null;
      this.spent = true;
      events.lastChunk(taken());
    };

    parser[HTTPParser.kOnHeaders] = (moreFields: string[], moreUrl: string) => {
      fields.push(...moreFields);
      url += moreUrl;
    };
    parser[HTTPParser.kOnHeadersComplete] = (
      major: number,
      minor: number,
      allFields: string[] | undefined,
      method: number | undefined,
      wholeUrl: string | undefined,
      status = 0,
      reason = '',
      upgrade = false,
      keepAlive = false,
    ) => {
      const target = wholeUrl ?? url;
      const name = method === undefined ? '' : (methodsByCode[method] ?? '');
      if (!events.head(major, minor, allFields ?? taken(), name, target, status, reason)) {
        this.spent = upgrade || !keepAlive;
        return SKIP_BODY;
      }
      // Set only for a chunked body, because each call out of the parser has a price.
      parser[HTTPParser.kOnMessageComplete] = onComplete;
      return READ_BODY;
    };
    parser[HTTPParser.kOnBody] = (data: Buffer) => events.chunk(data);
    this.reset();
  }

  /**
   * The number of bytes read. `data` must not go beyond the end of a head or a chunked body: the parser cannot be stopped.
   * Chunks that it reports are copies, so `data` may be reused afterwards.
   */
  execute(data: Buffer): number | ParseError {
    const used = this.native.execute(data);
    // In an upgrade, Node reports an error only as a short count.
    if (this.spent) this.reset();
    else if (typeof used === 'number' && used !== data.length) return { code: 'HPE_INVALID', reason: 'invalid chunks' };
    return used;
  }

  /** Forgets the message that it was reading. */
  reset(): void {
    this.spent = false;
    this.native.initialize(this.type, this, this.maxHeaderBytes, this.leniency);
  }

  /** Do not call it from one of the parser's own callbacks. */
  close(): void {
    this.native.close();
  }
}
