import type { Socket } from 'node:net';
import { reset } from '../../proxy/splice.js';
import { GoawayInserter } from './http2-goaway.js';

const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n';
/** Not a CONNECT, after which the bytes are another server's. */
const REQUEST_LINE = /^(?!CONNECT )[A-Z]+ \S+ HTTP\/1\.[01]\r\n/;
const MAX_REQUEST_LINE = 16_384;
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})/;
const CHECK_MS = 250;

const startsRequest = (chunk: Buffer) => REQUEST_LINE.test(chunk.toString('latin1', 0, MAX_REQUEST_LINE));

/**
 * Joins a connection to a destination that is not in the mesh, at once and unchanged. The destination may be an instance
 * that the store has yet to report, and a pooled connection can last for days, so once `inMesh` holds:
 *
 * - an HTTP/1.1 connection is given to `serve` as its next request begins;
 * - an HTTP/2 client is sent a GOAWAY, and makes its next call on a new connection;
 * - anything else carries on, as it would have to a known instance.
 */
export function relayProvisionally(client: Socket, upstream: Socket, inMesh: () => boolean, serve: () => void): void {
  let protocol: 'unknown' | 'http1' | 'http2' | 'other' = 'unknown';
  /** Whether the server owes the client the start of a response. */
  let awaited = false;
  let timer: NodeJS.Timeout | undefined;
  const toClient = (chunk: Buffer) => {
    if (!client.write(chunk)) upstream.pause();
  };
  // An HTTP/2 server may speak before its client does.
  const frames = new GoawayInserter(toClient);

  const fromClient = (chunk: Buffer) => {
    if (protocol === 'unknown') {
      const isHttp2 = chunk.toString('latin1', 0, HTTP2_PREFACE.length) === HTTP2_PREFACE;
      if (isHttp2) protocol = 'http2';
      else protocol = upstream.bytesRead === 0 && startsRequest(chunk) ? 'http1' : 'other';
      if (isHttp2) timer = setInterval(() => inMesh() && frames.insert(), CHECK_MS).unref();
    }
    if (protocol === 'http1' && !awaited && startsRequest(chunk)) {
      if (inMesh()) {
        handOver(chunk);
        return;
      }
      awaited = true;
    }
    if (!upstream.write(chunk)) client.pause();
  };

  const fromUpstream = (chunk: Buffer) => {
    if (awaited) {
      const status = Number(STATUS_LINE.exec(chunk.toString('latin1', 0, 12))?.[1] ?? 200);
      if (status === 101) protocol = 'other';
      awaited = status < 200 && status !== 101;
    }
    if (protocol === 'unknown' || protocol === 'http2') frames.push(chunk);
    else toClient(chunk);
  };

  const links = [link(client, upstream, fromClient), link(upstream, client, fromUpstream)];
  const handOver = (request: Buffer) => {
    for (const unlink of links) unlink();
    upstream.destroy();
    client.unshift(request);
    serve();
  };
  upstream.once('close', () => clearInterval(timer));
}

/** One direction of a splice, which can be undone. `onData` writes, and pauses `from` when `to` is full. */
function link(from: Socket, to: Socket, onData: (chunk: Buffer) => void): () => void {
  const onDrain = () => from.resume();
  const onEnd = () => to.end();
  const onClose = () => (from.readableEnded ? to.end(() => to.destroy()) : reset(to));
  to.on('drain', onDrain);
  if (from.destroyed) onClose();
  else from.on('data', onData).on('end', onEnd).on('close', onClose).resume();
  return () => {
    to.off('drain', onDrain);
    from.pause().off('data', onData).off('end', onEnd).off('close', onClose);
  };
}
