import type { OutgoingHttpHeaders, Settings } from 'node:http2';
import { Headers } from '../headers.js';

export const INTERNAL_ERROR = 2;
export const REFUSED_STREAM = 7;
export const CANCEL = 8;
export const END_STREAM = 1;

/** What a slow reader can make the proxy hold for one stream. */
const STREAM_WINDOW = 256 * 1024;
export const SESSION_WINDOW = 8 * 1024 * 1024;

export function sessionOptions(maxHeaderBytes: number, settings: Settings) {
  return {
    settings: { initialWindowSize: STREAM_WINDOW, maxHeaderListSize: maxHeaderBytes, ...settings },
    maxHeaderListPairs: 2000,
    maxSendHeaderBlockLength: 1024 * 1024,
    // In megabytes. Flow control is the real bound; Node's default of 10 would refuse streams on a busy session.
    maxSessionMemory: 256,
  };
}

/**
 * Node copies a stream's options with a spread, and adds to the copy. When the original has a prototype, V8 makes new
 * hidden classes for that every time, in its old generation.
 */
function streamOptions(endStream: boolean, waitForTrailers: boolean) {
  return Object.assign(Object.create(null) as object, { endStream, waitForTrailers });
}

export const NO_BODY = streamOptions(true, false);
export const BODY = streamOptions(false, false);
export const BODY_AND_TRAILERS = streamOptions(false, true);

/** RFC 9113, section 8.2.2. */
const CONNECTION_FIELDS = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'host',
]);

/** The fields without their pseudo-headers. Cookie crumbs are joined again, as HTTP/1.1 requires. */
export function fromRaw(raw: readonly string[]): Headers {
  const fields: string[] = [];
  let cookieAt = -1;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    if (name.startsWith(':')) continue;
    if (name === 'cookie' && cookieAt >= 0) fields[cookieAt] = `${fields[cookieAt]!}; ${raw[i + 1]!}`;
    else fields.push(name, raw[i + 1]!);
    if (name === 'cookie' && cookieAt < 0) cookieAt = fields.length - 1;
  }
  return new Headers(fields);
}

function toObject(pseudo: OutgoingHttpHeaders, { raw }: Headers, joinRepeats: boolean): OutgoingHttpHeaders {
  const fields = Object.assign(Object.create(null) as OutgoingHttpHeaders, pseudo);
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!.toLowerCase();
    const value = raw[i + 1]!;
    if (CONNECTION_FIELDS.has(name)) continue;
    const earlier = fields[name] as string | string[] | undefined;
    if (earlier === undefined) fields[name] = value;
    else if (joinRepeats && name !== 'set-cookie') fields[name] = `${String(earlier)}, ${value}`;
    else fields[name] = [earlier, value].flat();
  }
  return fields;
}

/** Calls `send` with the fields as Node wants them. Node refuses to repeat some fields, and then repeats are joined. */
export function sendFields<Result>(
  pseudo: OutgoingHttpHeaders,
  headers: Headers,
  send: (fields: OutgoingHttpHeaders) => Result,
): Result {
  try {
    return send(toObject(pseudo, headers, false));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    return send(toObject(pseudo, headers, true));
  }
}
