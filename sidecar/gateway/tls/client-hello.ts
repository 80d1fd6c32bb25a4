const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;
export const MAX_HELLO_BYTES = 64 * 1024;

/** The first handshake message, which may span records. Empty when the bytes are not TLS; undefined until it is whole. */
function firstMessage(bytes: Buffer): Buffer | undefined {
  const fragments: Buffer[] = [];
  let size = 0;
  let wanted: number | undefined;
  for (let at = 0; at < bytes.length;) {
    if (bytes[at] !== HANDSHAKE_RECORD) return Buffer.alloc(0);
    const end = at + 5 > bytes.length ? Infinity : at + 5 + bytes.readUInt16BE(at + 3);
    if (end > bytes.length) break;
    fragments.push(bytes.subarray(at + 5, end));
    size += end - at - 5;
    at = end;
    if (size >= 4) wanted ??= 4 + Buffer.concat(fragments).readUIntBE(1, 3);
    if (wanted !== undefined && size >= wanted) return Buffer.concat(fragments, wanted);
  }
  return undefined;
}

/**
 * The host that a TLS client asks for (RFC 8446, section 4.1.2; RFC 6066, section 3). Empty when it names none or its
 * hello is malformed, which OpenSSL then finds for itself. Undefined while more bytes are needed.
 */
export function serverNameIn(bytes: Buffer): string | undefined {
  const hello = firstMessage(bytes);
  if (!hello) return undefined;
  if (hello[0] !== CLIENT_HELLO) return '';
  try {
    // Past the header, version and random; the session id; the ciphers; the compression methods and the next length.
    let at = 4 + 2 + 32;
    at += 1 + hello.readUInt8(at);
    at += 2 + hello.readUInt16BE(at);
    at += 1 + hello.readUInt8(at) + 2;
    while (hello.readUInt16BE(at) !== SERVER_NAME) at += 4 + hello.readUInt16BE(at + 2);
    return hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
  } catch {
    return '';
  }
}
