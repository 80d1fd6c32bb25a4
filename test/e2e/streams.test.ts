import { createHash, randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import * as http2 from 'node:http2';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { dialWire, send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const events = new EventEmitter();
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
let caller, session;

beforeAll(async () => {
  const mesh = new LocalMesh(scope);
  caller = await mesh.sidecar({});
  for (const tag of ['', 'gray']) {
    const server = createServer((incoming, response) => events.emit('request', incoming, response));
    new WebSocketServer({ server, perMessageDeflate: true }).on('connection', (socket, { headers }) => {
      socket.send(`${tag || 'base'} ${headers['x-mse-tag']}`);
      socket.on('message', (data) => socket.send(data));
    });
    await mesh.serve(server, { service: 'web', tag });
  }
  const h2 = http2.createServer().on('stream', (stream, ...rest) =>
    events.emit(
      'stream',
      stream.on('error', () => undefined),
      ...rest,
    ),
  );
  await mesh.serve(h2, { service: 'h2' });
  await mesh.setResources(laneGroup('g', { services: ['web'] }), lane('gray', { group: 'g' }));
  session = http2.connect(`http://127.0.0.1:${caller.outbound}`).on('error', () => undefined);
  scope.defer(() => session.destroy());
});
afterAll(scope.close);

const open = (options = {}) =>
  request({ host: '127.0.0.1', port: caller.outbound, agent: false, headers: { host: 'web' }, ...options });

/** Writes until a write has not drained in a thousand turns of the event loop, and gives the bytes written. */
async function fill(stream, limit) {
  const block = Buffer.alloc(1 << 16);
  let written = 0;
  for (let turns = 0; turns < 1000 && written < limit; turns++) {
    if (!stream.writableNeedDrain) {
      stream.write(block);
      written += block.length;
      turns = 0;
    }
    await new Promise(setImmediate);
  }
  return written;
}
const FAR_BEYOND_ANY_BUFFER = 512 << 20;

test('a WebSocket is routed by its handshake, and carries messages and its close code', async () => {
  const headers = { host: 'web', baggage: 'alicloud.service.tag=gray' };
  const socket = new WebSocket(`ws://127.0.0.1:${caller.outbound}/`, 'chat', { headers });
  expect(String((await once(socket, 'message'))[0])).toBe('gray gray');
  expect([socket.protocol, socket.extensions]).toEqual(['chat', 'permessage-deflate']);
  const message = randomBytes(1 << 20);
  socket.send(message);
  expect(digest((await once(socket, 'message'))[0])).toBe(digest(message));
  socket.close(4001);
  expect((await once(socket, 'close'))[0]).toBe(4001);
});

test('a WebSocket works inside a CONNECT tunnel', async () => {
  const [, tunnel] = await once(open({ method: 'CONNECT', path: 'web:80' }).end(), 'connect');
  const socket = new WebSocket('ws://web/', { createConnection: () => tunnel, headers: { 'x-mse-tag': 'gray' } });
  expect(String((await once(socket, 'message'))[0])).toBe('gray gray');
  socket.terminate();
});

test('server-sent events arrive one by one, and the server learns when the client leaves', async () => {
  const call = open().end();
  const [, response] = await once(events, 'request');
  response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
  const [incoming] = await once(call, 'response');
  for (const n of [1, 2, 3]) {
    response.write(`data: ${n}\n\n`);
    expect(String((await once(incoming, 'data'))[0])).toBe(`data: ${n}\n\n`);
  }
  incoming.on('error', () => undefined).destroy();
  await once(response, 'close');
});

test.each([{}, { 'transfer-encoding': 'chunked' }])('a large body is echoed unchanged (%o)', async (framing) => {
  const body = randomBytes(8 << 20);
  events.once('request', (incoming, response) => {
    if (incoming.headers['content-length']) response.setHeader('content-length', body.length);
    incoming.pipe(response);
  });
  const { bytes } = await send(caller.outbound, '/', { method: 'POST', body, headers: { host: 'web', ...framing } });
  expect(digest(bytes)).toBe(digest(body));
});

test('a slow reader holds the writer back, in both directions', async () => {
  const call = open({ method: 'POST' });
  call.flushHeaders();
  const [incoming, response] = await once(events, 'request');
  const answered = once(call, 'response');
  const up = await fill(call, FAR_BEYOND_ANY_BUFFER);
  const down = await fill(response, FAR_BEYOND_ANY_BUFFER);
  expect(Math.max(up, down)).toBeLessThan(FAR_BEYOND_ANY_BUFFER / 2);
  call.end();
  expect((await buffer(incoming)).length).toBe(up);
  response.end();
  expect((await buffer((await answered)[0])).length).toBe(down);
});

describe('HTTP/2', () => {
  const ask = (fields = {}, options = {}) =>
    session.request({ ':authority': 'h2', ...fields }, options).on('error', () => undefined);

  test('carries fields, interim responses, bodies and trailers', async () => {
    const call = ask(
      { ':method': 'PUT', ':path': '/a%2Fb?c', 'x-many': ['1', '2'], cookie: ['a=1', 'b=2'] },
      { waitForTrailers: true },
    );
    call.on('wantTrailers', () => call.sendTrailers({ up: '1' })).end('hello');
    const [stream, fields, , raw] = await once(events, 'stream');
    expect(fields).toMatchObject({ ':method': 'PUT', ':path': '/a%2Fb?c', ':authority': 'h2', cookie: 'a=1; b=2' });
    expect(raw.join()).toContain('x-many,1,x-many,2');
    expect(raw.join()).not.toContain('lanemesh');
    const [[trailers], body] = await Promise.all([
      once(stream, 'trailers'),
      text(stream.iterator({ destroyOnReturn: false })),
    ]);
    expect([trailers.up, body]).toEqual(['1', 'hello']);

    const heard = Promise.all([once(call, 'headers'), once(call, 'response'), once(call, 'trailers'), text(call)]);
    stream.additionalHeaders({ ':status': 103, link: '</a>' });
    stream.respond({ ':status': 201, 'set-cookie': ['a=1', 'b=2'] }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ down: '2' })).end('done');
    const [[interim], [final], [last], answer] = await heard;
    expect([interim, final, last, answer]).toMatchObject([
      { ':status': 103, link: '</a>' },
      { ':status': 201, 'set-cookie': ['a=1', 'b=2'] },
      { down: '2' },
      'done',
    ]);
  });

  test.each([
    ['HEAD', { ':status': 200, 'content-length': '5' }],
    ['GET', { ':status': 204 }],
    ['GET', { ':status': 200, 'grpc-status': '5' }],
  ])('a %s answered in one frame stays one frame: %o', async (method, fields) => {
    const call = ask({ ':method': method });
    (await once(events, 'stream'))[0].respond(fields, { endStream: true });
    const [received, flags] = await once(call, 'response');
    expect(received).toMatchObject(fields);
    expect(flags & http2.constants.NGHTTP2_FLAG_END_STREAM).toBe(1);
  });

  test('a reset response is reset for the client too', async () => {
    const call = ask({ ':method': 'POST' }).end();
    const [stream] = await once(events, 'stream');
    stream.respond({}, { waitForTrailers: true });
    stream.write('part');
    await once(call, 'data');
    stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR);
    await new Promise((resolve) => call.on('close', resolve));
    expect(call.rstCode).toBe(http2.constants.NGHTTP2_INTERNAL_ERROR);
  });

  test('a cancelled upload is cancelled for the server too', async () => {
    const call = ask({ ':method': 'POST' }, { waitForTrailers: true });
    call.write('part');
    const [stream] = await once(events, 'stream');
    await once(stream, 'data');
    const ending = new Promise((resolve) =>
      stream.on('end', () => resolve('complete')).on('aborted', () => resolve(stream.rstCode)),
    );
    call.close(http2.constants.NGHTTP2_CANCEL);
    expect(await ending).toBe(http2.constants.NGHTTP2_CANCEL);
  });

  test('a slow reader holds back its own stream and no other', async () => {
    const slow = ask();
    const [stream] = await once(events, 'stream');
    stream.respond();
    const written = await fill(stream, FAR_BEYOND_ANY_BUFFER);
    expect(written).toBeLessThan(FAR_BEYOND_ANY_BUFFER / 32);
    events.once('stream', (other) => other.end('quick'));
    expect(await text(ask())).toBe('quick');
    stream.end();
    expect((await buffer(slow)).length).toBe(written);
  });

  test('a Host that differs from the authority is refused', async () => {
    expect((await once(ask({ host: 'web' }), 'response'))[0][':status']).toBe(400);
  });

  test('works inside a CONNECT tunnel', async () => {
    const [, tunnel] = await once(open({ method: 'CONNECT', path: 'h2:80' }).end(), 'connect');
    const inner = http2.connect('http://h2', { createConnection: () => tunnel });
    events.once('stream', (stream) => stream.end('inside'));
    expect(await text(inner.request())).toBe('inside');
    inner.destroy();
  });

  test('works inside a CONNECT tunnel on a connection that has carried a large upload', async () => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    events.once('request', (incoming, response) => incoming.resume().on('end', () => response.end()));
    await send(caller.outbound, '/', { method: 'POST', body: Buffer.alloc(2 << 20), headers: { host: 'web' }, agent });
    const call = open({ method: 'CONNECT', path: 'h2:80', agent }).end();
    const [, tunnel] = await once(call, 'connect');
    expect(call.reusedSocket).toBe(true);
    const inner = http2.connect('http://h2', { createConnection: () => tunnel });
    const body = randomBytes(1 << 20);
    events.once('stream', (stream) => stream.pipe(stream));
    expect(digest(await buffer(inner.request({ ':method': 'POST' }).end(body)))).toBe(digest(body));
    inner.destroy();
  });

  test('is recognised when its preface comes in pieces', async () => {
    const client = dialWire(caller.outbound).send('PRI * HT');
    await once(connect(caller.outbound, '127.0.0.1').end().resume(), 'close');
    client.send('TP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0');
    expect((await client.until('\x04'))[3]).toBe('\x04');
    client.socket.destroy();
  });
});
