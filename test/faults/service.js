// The application of the fault run: HTTP/1.1, gRPC, WebSocket and event streams on one port. Each answer lists the
// instances that the request passed, with the lane that each saw.
import { createHash } from 'node:crypto';
import { Agent, createServer, request } from 'node:http';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { WebSocketServer } from 'ws';
import { blocks, slowly } from './bulk.js';

const { SERVICE, TAG, NEXT } = process.env;
const OUTBOUND = 15001;
const TICK_MS = 200;
const agent = new Agent({ keepAlive: true });
/** For each open stream, the function that ends it in good order. */
const streams = new Set();
let session;

const hopOf = (headers) => ({ service: SERVICE, tag: TAG, lane: headers['x-mse-tag'] ?? '' });
/** A GET passes on only its trace id, so that the sidecar has to remember its lane. */
function carried(method, headers) {
  const name = method === 'GET' ? 'traceparent' : 'baggage';
  return headers[name] ? { [name]: headers[name] } : {};
}

function callNext({ method, url, headers }, onResponse, onError) {
  const options = { host: '127.0.0.1', port: OUTBOUND, method, path: `http://${NEXT}${url}`, agent };
  return request({ ...options, headers: { host: NEXT, ...carried(method, headers) } }, onResponse).on('error', onError);
}

async function chain(incoming, response) {
  const body = await text(incoming);
  if (body) console.log(`took ${body}`);
  let rest = [];
  if (NEXT) {
    const answer = await new Promise((resolve, reject) => {
      const call = callNext(incoming, resolve, reject).end(body);
      response.on('close', () => response.writableEnded || call.destroy());
    });
    const said = await text(answer);
    if (answer.statusCode !== 200) return response.writeHead(answer.statusCode).end(`${NEXT}: ${said}`);
    rest = JSON.parse(said);
  }
  response.end(JSON.stringify([hopOf(incoming.headers), ...rest]));
}

function events(incoming, response) {
  const event = `data: ${JSON.stringify(hopOf(incoming.headers))}\n\n`;
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write(event);
  const broken = () => response.writableEnded || response.destroy();
  const relay = (answer) => (answer.statusCode === 200 ? answer.on('error', broken).pipe(response) : broken());
  const call = NEXT ? callNext(incoming, relay, broken).end() : undefined;
  const timer = NEXT ? undefined : setInterval(() => response.write(':\n\n'), TICK_MS);
  const end = () => {
    streams.delete(end);
    clearInterval(timer);
    response.end();
    call?.destroy();
  };
  streams.add(end);
  response.on('error', () => undefined).on('close', end);
}

async function bulk(incoming, response) {
  if (NEXT) {
    const relay = (answer) => pipeline(answer, response.writeHead(answer.statusCode)).catch(() => undefined);
    await pipeline(
      incoming,
      callNext(incoming, relay, () => response.destroy()),
    );
  } else if (incoming.method === 'GET') {
    await pipeline(blocks(Number(incoming.url.split('/').at(-1))), response);
  } else {
    response.end(await slowly(incoming, createHash('sha1')));
  }
}

const http1 = createServer({ requestTimeout: 0 }, async (incoming, response) => {
  const handler = { events, bulk }[incoming.url.split('/')[1]] ?? chain;
  try {
    await handler(incoming, response);
  } catch (error) {
    if (response.headersSent) response.destroy();
    else response.writeHead(500).end(`${SERVICE}: ${error.message}`);
  }
});

new WebSocketServer({ server: http1 }).on('connection', (socket, { headers }) => {
  const end = () => socket.close(1001);
  streams.add(end);
  socket.on('message', () => socket.send(JSON.stringify([hopOf(headers)])));
  socket.on('error', () => undefined).on('close', () => streams.delete(end));
});

function grpcFrame(value) {
  const frame = Buffer.from(`\0\0\0\0\0${JSON.stringify(value)}`);
  frame.writeUInt32BE(frame.length - 5, 1);
  return frame;
}

async function grpcNext(headers, message) {
  if (!session || session.closed || session.destroyed) {
    session = connect(`http://127.0.0.1:${OUTBOUND}`).on('error', () => undefined);
  }
  const call = session.request({
    ...{ ':method': 'POST', ':path': headers[':path'], ':authority': NEXT },
    ...{ 'content-type': 'application/grpc', te: 'trailers', ...carried('POST', headers) },
  });
  let status = {};
  call.on('response', (fields) => (status = fields)).on('trailers', (fields) => (status = fields));
  const answer = await buffer(call.end(message));
  if (status['grpc-status'] !== '0') throw new Error(`${NEXT}: ${decodeURIComponent(status['grpc-message'])}`);
  return JSON.parse(answer.subarray(5));
}

const http2 = createHttp2Server(async (incoming, response) => {
  response.setHeader('content-type', 'application/grpc');
  try {
    const message = await buffer(incoming);
    console.log(`took ${JSON.parse(message.subarray(5))}`);
    const rest = NEXT ? await grpcNext(incoming.headers, message) : [];
    response.addTrailers({ 'grpc-status': '0' });
    response.end(grpcFrame([hopOf(incoming.headers), ...rest]));
  } catch (error) {
    response.addTrailers({ 'grpc-status': '14', 'grpc-message': encodeURIComponent(error.message) });
    response.end('');
  }
});

const listener = createTcpServer({ noDelay: true }, (socket) => {
  socket.on('error', () => undefined);
  socket.once('data', (first) => {
    socket.pause().unshift(first);
    if (first.toString('latin1', 0, 3) === 'PRI') return http2.emit('connection', socket);
    http1.emit('connection', socket);
    socket.resume();
  });
}).listen(8000, '127.0.0.1');

// It stops as a well-made server does: no new connections, streams ended in good order, open requests finished.
process.on('SIGTERM', () => {
  listener.close();
  streams.forEach((end) => end());
});
