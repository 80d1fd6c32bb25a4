import { renderFailure } from '../failure.js';
import type { Failure } from '../failure.js';
import { isNamed } from '../headers.js';
import type { Headers } from '../headers.js';
import { httpDate } from '../http-date.js';
import { responseHasBody } from '../message.js';
import type { RequestHead, ResponseHead } from '../message.js';
import type { Framing } from './reader.js';

/** A head that lacks only its Connection field and the empty line. */
export interface OpenHead {
  text: string;
  framing: Framing;
}

const CHUNKED = 'Transfer-Encoding: chunked\r\n';

export function fieldLines({ raw }: Headers): string {
  let text = '';
  for (let i = 0; i < raw.length; i += 2) text += `${raw[i]!}: ${raw[i + 1]!}\r\n`;
  return text;
}

export function statusLine({ status, reason }: ResponseHead): string {
  if (status === 200 && (reason === undefined || reason === 'OK')) return 'HTTP/1.1 200 OK\r\n';
  return `HTTP/1.1 ${status} ${reason ?? process.getBuiltinModule('node:http').STATUS_CODES[status] ?? ''}\r\n`;
}

// Framing is decided here from the body itself, so no edit to the header can make a message ambiguous.

export function requestHead(request: RequestHead, hasBody: boolean, defaultHost: string): OpenHead {
  const { raw } = request.headers;
  let host = request.authority || defaultHost;
  let length: number | undefined;
  let chunkedAsSent = false;
  let options = request.upgrade === undefined ? '' : 'Upgrade';
  let lines = '';
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    let value = raw[i + 1]!;
    if (isNamed(name, 'host')) {
      if (!host) continue;
      value = host;
      host = '';
    } else if (isNamed(name, 'content-length')) {
      if (length !== undefined || (!hasBody && Number(value) !== 0)) continue;
      length = Number(value);
    } else if (isNamed(name, 'transfer-encoding')) {
      if (!hasBody || chunkedAsSent || request.headers.get('content-length') !== undefined) continue;
      chunkedAsSent = true;
      value = 'chunked';
    } else if (isNamed(name, 'te')) {
      options = options ? `${options}, TE` : 'TE';
    }
    lines += `${name}: ${value}\r\n`;
  }
  const framing = length ?? (hasBody ? 'chunked' : 0);
  if (host) lines = `Host: ${host}\r\n${lines}`;
  if (framing === 'chunked' && !chunkedAsSent) lines += CHUNKED;
  // HTTP/2 needs no length to say that a body is empty, but HTTP/1.1 servers may insist on one.
  if (request.version === '2' && !hasBody && length === undefined && request.method.startsWith('P')) {
    lines += 'Content-Length: 0\r\n';
  }
  if (request.upgrade !== undefined) lines += `Upgrade: ${request.upgrade}\r\n`;
  if (options) lines += `Connection: ${options}\r\n`;
  return { text: `${request.method} ${request.target} HTTP/1.1\r\n${lines}`, framing };
}

export function responseHead(head: ResponseHead, request: Pick<RequestHead, 'method' | 'version'>): OpenHead {
  const { raw } = head.headers;
  const canChunk = request.version !== '1.0' && head.status !== 204;
  let length: number | undefined;
  let chunkedAsSent = false;
  let dated = false;
  let text = statusLine(head);
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    let value = raw[i + 1]!;
    if (isNamed(name, 'content-length')) {
      if (length !== undefined) continue;
      length = Number(value);
    } else if (isNamed(name, 'transfer-encoding')) {
      if (!canChunk || chunkedAsSent || head.headers.get('content-length') !== undefined) continue;
      chunkedAsSent = true;
      value = 'chunked';
    } else if (isNamed(name, 'date')) {
      dated = true;
    }
    text += `${name}: ${value}\r\n`;
  }
  // RFC 9110, section 6.6.1.
  if (!dated) text += `Date: ${httpDate()}\r\n`;
  const framing = responseHasBody(request.method, head.status) ? (length ?? (canChunk ? 'chunked' : 'close')) : 0;
  return { text: framing === 'chunked' && !chunkedAsSent ? text + CHUNKED : text, framing };
}

/** A whole response, in Latin-1, for a connection that is about to close with no exchange to answer through. */
export function failureMessage(failure: Failure, method = 'GET'): string {
  const { headers, body } = renderFailure(failure);
  const bytes = Buffer.from(body).toString('latin1');
  headers.setTrusted('content-length', String(bytes.length));
  const { text, framing } = responseHead({ status: failure.status, headers }, { method, version: '1.1' });
  return `${text}Connection: close\r\n\r\n${framing === 0 ? '' : bytes}`;
}
