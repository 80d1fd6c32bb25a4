// Node's own HTTP parser. It is not a public export, so this is the only file that knows how to reach it.

export interface ParserEvents {
  /** Returns whether the parser should go on to read a chunked body. Otherwise `execute` stops at the end of the head. */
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
  HTTPParser: (new () => NativeParser) & Record<Constant, number>;
  methods: string[];
  allMethods?: string[];
};
const { HTTPParser } = native;
const methodsByCode = native.allMethods ?? native.methods;

const STRICT = 0;
const READ_BODY = 0;
const STOP_AFTER_HEAD = 2;

export class Parser {
  private readonly native = new HTTPParser();
  private readonly type: number;
  /** Whether the parser has done its part of a message. */
  private stopped = false;

  constructor(
    type: 'request' | 'response',
    private readonly maxHeaderBytes: number,
    events: ParserEvents,
  ) {
    const parser = this.native;
    this.type = type === 'request' ? HTTPParser.REQUEST : HTTPParser.RESPONSE;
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
      this.stopped = true;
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
    ) => {
      const target = wholeUrl ?? url;
      const name = method === undefined ? '' : (methodsByCode[method] ?? '');
      this.stopped = !events.head(major, minor, allFields ?? taken(), name, target, status, reason);
      if (this.stopped) return STOP_AFTER_HEAD;
      // Set only for a chunked body, because each call out of the parser has a price.
      parser[HTTPParser.kOnMessageComplete] = onComplete;
      return READ_BODY;
    };
    parser[HTTPParser.kOnBody] = (data: Buffer) => events.chunk(data);
    this.reset();
  }

  /**
   * The number of bytes read. `data` must not go beyond the end of a chunked body, where the parser cannot be stopped.
   * Chunks that it reports are copies, so `data` may be reused afterwards.
   */
  execute(data: Buffer): number | ParseError {
    const used = this.native.execute(data);
    // In an upgrade, which is how stopping is asked for, Node reports an error only as a short count.
    if (this.stopped) this.reset();
    else if (typeof used === 'number' && used !== data.length) return { code: 'HPE_INVALID', reason: 'invalid chunks' };
    return used;
  }

  private reset(): void {
    this.stopped = false;
    this.native.initialize(this.type, this, this.maxHeaderBytes, STRICT);
  }

  /** Never from inside `execute`. */
  close(): void {
    this.native.close();
  }
}
