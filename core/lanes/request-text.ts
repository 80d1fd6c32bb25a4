// Rules are written in Unicode, and a request holds bytes, in whichever encoding its client chose. Here every spelling of a
// value becomes the same text, in NFC. A value that is ASCII however it is read stays as it is.
import { cookieValue, queryValue } from '../request-values.js';

const HIGH_BYTE = /[\x80-\xff]/;
const HIGH_ESCAPE = /%[89a-f][\da-f]/i;
const HIGH_BYTE_OR_ESCAPE = /[\x80-\xff]|%[89a-f][\da-f]/i;
const BAD_ESCAPE = /%(?![\da-f]{2})/i;
/** All that a form encoder leaves unescaped. Other encoders write a space as `%20`, and may leave a plus sign alone. */
const FORM_ENCODED = /^(?:[\w.*~!'()+-]|%(?!20))*$/;
/** Python's libraries write such bytes in octal, in a quoted cookie. */
const HIGH_OCTAL = /\\[23][0-7]{2}/;

/** A `field` is a header or a cookie. */
type Source = 'field' | 'query';

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

const byteOf = (escape: string) => String.fromCharCode(parseInt(escape.slice(1), 16));
const unescaped = (bytes: string) => bytes.replace(/%[\da-f]{2}/gi, byteOf);

/** Undefined for bytes that are not UTF-8. */
function fromUtf8(bytes: string): string | undefined {
  const text = utf8.decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
  return text.includes('\ufffd') && !bytes.includes('\xef\xbf\xbd') ? undefined : text;
}

/** Bytes that are not UTF-8 are Latin-1, which a string of bytes already is. */
function textOf(bytes: string): string {
  return HIGH_BYTE.test(bytes) ? (fromUtf8(bytes) ?? bytes).normalize() : bytes;
}

/** Nothing says whether a header or a cookie is percent-encoded. It counts as such when that gives text beyond ASCII. */
export function fieldText(bytes: string): string {
  if (!HIGH_BYTE_OR_ESCAPE.test(bytes)) return bytes;
  if (!HIGH_ESCAPE.test(bytes) || BAD_ESCAPE.test(bytes)) return textOf(bytes);
  const decoded = unescaped(FORM_ENCODED.test(bytes) ? bytes.replaceAll('+', ' ') : bytes);
  // In Latin-1 only letters count, so that an id such as `100%ab` is left alone.
  const isText = fromUtf8(decoded) !== undefined || !/[\x80-\xbf]/.test(decoded);
  return textOf(isText ? decoded : bytes);
}

export function headerValueText(headers: { get(name: string): string | undefined }, name: string): string | undefined {
  const bytes = headers.get(name);
  return bytes && fieldText(bytes);
}

export function cookieText(header: string | undefined, name: string): string | undefined {
  const bytes = cookieValue(header, name);
  if (!bytes) return bytes;
  if (!HIGH_OCTAL.test(bytes)) return fieldText(bytes);
  const unquote = (_: string, code: string) => (code.length === 3 ? String.fromCharCode(parseInt(code, 8)) : code);
  return textOf(bytes.replace(/\\([0-3][0-7]{2}|.)/g, unquote));
}

/** A parameter's first value. `name` is in NFC. */
export function queryText(target: string, name: string): string | undefined {
  const start = target.indexOf('?');
  if (start < 0 || !HIGH_BYTE_OR_ESCAPE.test(target)) return queryValue(target, name);
  const decode = (part: string) => textOf(unescaped(part.replaceAll('+', ' ')));
  for (const pair of target.slice(start + 1).split('&')) {
    const [key = ''] = pair.split('=', 1);
    if (decode(key) === name) return decode(pair.slice(key.length + 1));
  }
  return undefined;
}

/** Escapes of ASCII stay as they are. Each segment is read by itself, so that a later one cannot change a prefix. */
export function pathText(path: string): string {
  if (!HIGH_BYTE_OR_ESCAPE.test(path)) return path;
  const segments = path.replace(/%[89a-f][\da-f]/gi, byteOf).split('/');
  return segments.map(textOf).join('/');
}

/** What a rule compares with, in the form that values take. For a field it may be written with escapes. */
export function operandText(written: string, source: Source): string {
  if (source === 'query' || !HIGH_ESCAPE.test(written)) return written.normalize();
  return fieldText(Array.from(new TextEncoder().encode(written), (byte) => String.fromCharCode(byte)).join(''));
}

/** The same for a pattern, in which what an escape stands for must not become an operator. */
export function patternText(written: string, source: Source): string {
  if (source === 'query' || !HIGH_ESCAPE.test(written)) return written.normalize();
  const literal = (escapes: string) => textOf(unescaped(escapes)).replace(/[!-/:-@[-^`{-~]/g, '\\$&');
  // An ASCII value keeps its escapes, so the pattern has to take those too.
  const either = (escapes: string) =>
    HIGH_ESCAPE.test(escapes) ? literal(escapes) : `(?:${escapes}|${literal(escapes)})`;
  return written.replace(/(?:%[\da-f]{2})+/gi, either).normalize();
}
