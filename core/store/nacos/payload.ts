// Nacos's one gRPC message. It is small enough to code by hand, which spares every sidecar a protobuf library:
//
//   Payload  { Metadata metadata = 2; Any body = 3; }       Any { bytes value = 2; }, which holds JSON
//   Metadata { string type = 3; map<string, string> headers = 7; string clientIp = 8; }

export interface Payload {
  type: string;
  body: object;
  headers?: Record<string, string>;
  clientIp?: string;
}

const LENGTH_DELIMITED = 2;

function field(number: number, ...parts: (Buffer | string)[]): Buffer {
  const content = Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part)));
  const head = [(number << 3) | LENGTH_DELIMITED];
  let length = content.length;
  for (; length > 0x7f; length >>>= 7) head.push((length & 0x7f) | 0x80);
  return Buffer.concat([Buffer.from([...head, length]), content]);
}

export function encodePayload({ type, body, headers = {}, clientIp = '' }: Payload): Buffer {
  const entries = Object.entries(headers).map(([name, value]) => field(7, field(1, name), field(2, value)));
  const metadata = field(2, field(3, type), ...entries, field(8, clientIp));
  return Buffer.concat([metadata, field(3, field(2, JSON.stringify(body)))]);
}

/** The content of one length-delimited field. Other fields are skipped. */
function find(message: Buffer, wanted: number): Buffer {
  let offset = 0;
  const varint = () => {
    for (let value = 0, scale = 1; ; scale *= 0x80) {
      const byte = message.readUInt8(offset++);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  };
  while (offset < message.length) {
    const key = varint();
    const wireType = key & 7;
    if (wireType === 0) {
      varint();
      continue;
    }
    const length = wireType === LENGTH_DELIMITED ? varint() : { 1: 8, 5: 4 }[wireType];
    if (length === undefined || !(offset + length <= message.length)) break;
    if (key === ((wanted << 3) | LENGTH_DELIMITED)) return message.subarray(offset, offset + length);
    offset += length;
  }
  throw new Error('the message is not a Nacos payload');
}

export function decodePayload(message: Buffer): Payload {
  const body = JSON.parse(find(find(message, 3), 2).toString()) as object | null;
  return { type: find(find(message, 2), 3).toString(), body: body ?? {} };
}
