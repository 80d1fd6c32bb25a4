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

export type ParseError = Error & { code: string; reason?: string };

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

  constructor(type: 'request' | 'response', maxHeaderBytes: number, events: ParserEvents) {
    const parser = this.native;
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
      if (!events.head(major, minor, allFields ?? taken(), name, target, status, reason)) return STOP_AFTER_HEAD;
      // Set only for a chunked body, because each call out of the parser has a price.
      parser[HTTPParser.kOnMessageComplete] = onComplete;
      return READ_BODY;
    };
    parser[HTTPParser.kOnBody] = (data: Buffer) => events.chunk(data);
    parser.initialize(type === 'request' ? HTTPParser.REQUEST : HTTPParser.RESPONSE, {}, maxHeaderBytes, STRICT);
  }

  /** The number of bytes read. Chunks that it reports are copies, so `data` may be reused afterwards. */
  execute(data: Buffer): number | ParseError {
    return this.native.execute(data);
  }

  /** Never from inside `execute`. */
  close(): void {
    this.native.close();
  }
}
