import { pathText } from '../../../core/lanes/request-text.js';
import type { RequestHead } from '../../proxy/message.js';
import { Failure } from '../../proxy/failure.js';

/** A path with none of these is already normal, and every backend reads it in the same way. */
const UNUSUAL = /^[^?#]*?(?:[%\\;\x80-\uffff]|\/[./])|#/;
const UNRESERVED = /^[\w.~-]$/;
const DOT_SEGMENT = /(?:^|\/)\.\.?(?:\/|$)/;

const malformed = (what: string) => new Failure(400, 'malformed', `malformed request: ${what}`);
const byteOf = (escape: string) => String.fromCharCode(parseInt(escape.slice(1), 16));
const bytesOf = (path: string) => path.replace(/%(?!2F|25)[\dA-F]{2}/gi, byteOf);

/** The path as text. An encoded slash stays encoded, because it does not end a segment. */
export function decodePath(path: string): string {
  if (!/[%\x80-\xff]/.test(path)) return path;
  return Buffer.from(bytesOf(path), 'latin1').toString();
}

/** Like `decodePath`, but as Lanes read a path: Latin-1 is understood, and the text is in NFC. */
export const foldPath = (path: string) => pathText(bytesOf(path));

/** Undoes `decodePath`. */
export function encodePath(text: string): string {
  return text.replace(/[^\w.~!$&'()*+,;=:@/%-]+/g, (found) =>
    Buffer.from(found).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

/** A decoded path as the most lenient backend reads it: `%2F` and `\` end a segment, and `;` starts its parameters. */
export function lenientPath(decoded: string): string {
  return decoded
    .replace(/%2F|\\/gi, '/')
    .replace(/;[^/]*/g, '')
    .replace(/\/{2,}/g, '/');
}

export const hasDotSegment = (path: string) => DOT_SEGMENT.test(lenientPath(decodePath(path)));

/** RFC 3986, section 6.2.2, and repeated slashes are merged. */
export function normalPath(path: string): string {
  const kept: string[] = [];
  const segments = path
    .replace(/%[\dA-F]{2}/gi, (escape) => (UNRESERVED.test(byteOf(escape)) ? byteOf(escape) : escape))
    .split('/');
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '' && segment !== '.') kept.push(segment);
  }
  const endsInFolder = kept.length > 0 && ['', '.', '..'].includes(segments.at(-1)!);
  return `/${kept.join('/')}${endsInFolder ? '/' : ''}`;
}

/**
 * Puts the request's path in normal form, which is what routes, lanes, plugins and the backend all see. False means
 * that it was plain already, and needs no decoding.
 */
export function normalise(request: RequestHead): boolean {
  const { target } = request;
  if (!UNUSUAL.test(target)) return false;
  if (target.includes('#')) throw malformed('a fragment in its target');
  const [path = ''] = target.split('?', 1);
  if (/%(?![\dA-F]{2})|%00/i.test(path)) throw malformed('a bad percent escape in its path');
  const normal = normalPath(path);
  // What is left of these is hidden, as in `..%2F` or `..;`. Backends disagree on where such a path leads.
  if (hasDotSegment(normal)) throw malformed('a disguised ".." in its path');
  request.target = normal + target.slice(path.length);
  return true;
}
