// RocketMQ's remoting protocol. A frame is its length (4 bytes), the serializer (1 byte; 0 is JSON), the header's
// length (3 bytes), the header and the body.
import { createHmac } from 'node:crypto';
import { isMapping } from '../../kit/index.js';

export interface Command {
  /** What is asked or, in a response, how it went: 0 is success. */
  code: number;
  /** Pairs a response with its request. */
  opaque: number;
  isResponse: boolean;
  remark: string;
  fields: Record<string, string>;
  body: Buffer;
}

export interface Login {
  accessKey: string;
  secretKey: string;
}

const MAX_FRAME_BYTES = 16 << 20;

/** Release 4.9.4. Brokers choose some behaviour by the client's version. */
const VERSION = 401;

export function encodeFrame({ code, opaque, isResponse, remark, fields, body }: Command): Buffer {
  const flag = Number(isResponse);
  const header = Buffer.from(
    JSON.stringify({ code, language: 'OTHER', version: VERSION, opaque, flag, remark, extFields: fields }),
  );
  const lengths = Buffer.alloc(8);
  lengths.writeUInt32BE(4 + header.length + body.length);
  lengths.writeUInt32BE(header.length, 4);
  return Buffer.concat([lengths, header, body]);
}

/** The signature covers the fields' values, in the order of their names, and then the body. */
export function signed(fields: Record<string, string>, body: Buffer, { accessKey, secretKey }: Login) {
  const all: Record<string, string> = { ...fields, AccessKey: accessKey };
  const hmac = createHmac('sha1', secretKey);
  for (const name of Object.keys(all).sort()) hmac.update(all[name]!);
  return { ...all, Signature: hmac.update(body).digest('base64') };
}

export class FrameError extends Error {}

function decode(frame: Buffer): Command {
  const end = 4 + frame.readUIntBE(1, 3);
  if (frame[0] !== 0 || end > frame.length) throw new FrameError('a frame has no JSON header');
  let header: unknown;
  try {
    header = JSON.parse(frame.toString('utf8', 4, end));
  } catch {
    throw new FrameError("a frame's header is not JSON");
  }
  const { code, opaque, flag, remark, extFields } = isMapping(header) ? header : ({} as Record<string, unknown>);
  if (typeof code !== 'number' || typeof opaque !== 'number') throw new FrameError("a frame's header has no code");
  const texts = Object.entries(isMapping(extFields) ? extFields : {}).filter(([, value]) => typeof value === 'string');
  return {
    code,
    opaque,
    isResponse: typeof flag === 'number' && (flag & 1) === 1,
    remark: typeof remark === 'string' ? remark : '',
    fields: Object.fromEntries(texts) as Record<string, string>,
    body: frame.subarray(end),
  };
}

/** Cuts a connection's bytes into commands. After a FrameError the connection is of no more use. */
export class FrameReader {
  private chunks: Buffer[] = [];
  private size = 0;
  private needed = 4;

  read(chunk: Buffer): Command[] {
    this.chunks.push(chunk);
    this.size += chunk.length;
    if (this.size < this.needed) return [];

    const commands: Command[] = [];
    let rest = Buffer.concat(this.chunks, this.size);
    for (this.needed = 4; rest.length >= 4; this.needed = 4) {
      const length = rest.readUInt32BE(0);
      if (length < 4 || length > MAX_FRAME_BYTES) throw new FrameError('the answer is not a RocketMQ frame');
      this.needed = 4 + length;
      if (rest.length < this.needed) break;
      commands.push(decode(rest.subarray(4, this.needed)));
      rest = rest.subarray(this.needed);
    }
    this.chunks = [rest];
    this.size = rest.length;
    return commands;
  }
}
