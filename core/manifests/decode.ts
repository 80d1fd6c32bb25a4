export interface DecodedText {
  /** Lines end in `\n`, and there are no byte-order marks. */
  text: string;
  /** Some bytes were not valid in the encoding, and stand as U+FFFD. */
  damaged: boolean;
}

/** By the byte-order mark or, as YAML allows, by the zero bytes of a first character that is ASCII. */
function encodingOf([a, b, c, d]: Uint8Array): string {
  if (a === 0 && b === 0) return 'utf-32be';
  if ((b === 0 || (a === 0xff && b === 0xfe)) && c === 0 && d === 0) return 'utf-32le';
  if (a === 0 || (a === 0xfe && b === 0xff)) return 'utf-16be';
  if (b === 0 || (a === 0xff && b === 0xfe)) return 'utf-16le';
  return 'utf-8';
}

/** TextDecoder has no UTF-32. */
function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): DecodedText {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = '';
  for (let at = 0; at < bytes.length; at += 4) {
    const point = at + 4 <= bytes.length ? view.getUint32(at, littleEndian) : Infinity;
    text += String.fromCodePoint(point > 0x10ffff ? 0xfffd : point);
  }
  return { text, damaged: text.includes('\ufffd') };
}

function decodeAs(encoding: string, bytes: Uint8Array): DecodedText {
  if (encoding.startsWith('utf-32')) return decodeUtf32(bytes, encoding.endsWith('le'));
  try {
    return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), damaged: false };
  } catch {
    return { text: new TextDecoder(encoding).decode(bytes), damaged: true };
  }
}

export function decode(content: Uint8Array | string): DecodedText {
  const { text, damaged } =
    typeof content === 'string' ? { text: content, damaged: false } : decodeAs(encodingOf(content), content);
  // Files joined with `cat` have a mark at the start of each part.
  return { text: text.replace(/\r\n?/g, '\n').replace(/^\ufeff+/gm, ''), damaged };
}
