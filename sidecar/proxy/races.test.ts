import { once } from 'node:events';
import { createServer } from 'node:http2';
import { afterEach, expect, test } from 'vitest';
import { dialWire } from '../../test/support/http.js';
import { Scope } from '../../test/support/processes.js';
import { scriptedServer } from '../../test/support/scripted-server.js';
import { reply } from './failure.js';
import { Headers } from './headers.js';
import { Listener } from './listener.js';
import { ConnectionPool } from './connection-pool.js';
import { RequestBody } from './request-body.js';

// These tests need events in an order that only a caller inside the process can arrange.

const scope = new Scope();
afterEach(scope.close);

const host = '127.0.0.1';
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';

async function listen(handle) {
  const listener = new Listener({ handle });
  await listener.listen({ host, port: 0 });
  scope.defer(() => listener.close(0));
  return listener;
}

async function upstream(options = {}) {
  const server = scriptedServer();
  return { server, origin: new ConnectionPool({ host, port: await scope.listen(server) }, options) };
}

/** `result` is the response's status and text, or the error. */
function post(origin, body, protocol = 'http1') {
  const request = { method: 'POST', target: '/', authority: 'app', headers: new Headers(), version: '1.1' };
  const sent = { status: undefined, text: '' };
  sent.result = new Promise((resolve) => {
    sent.call = origin.call(protocol, request, body, {
      start: ({ status }) => (sent.status = status),
      write: (chunk) => ((sent.text += chunk), true),
      end: () => resolve(`${sent.status} ${sent.text}`),
      fail: resolve,
    });
  });
  return sent;
}

test('a listener that is closing answers the first request of a connection that it had accepted', async () => {
  const listener = await listen((exchange) => reply(exchange, 200, new Headers(), 'served'));
  const client = dialWire(listener.address.port);
  await expect.poll(() => listener.connections).toBe(1);
  client.send('POST / HTTP/1.1\r\nHost: app\r\n\r\n');
  void listener.close(60_000);
  expect(await client.all()).toMatch(/Connection: close\r\n\r\nserved$/);
});

test('a tunnel keeps the bytes of a client that stopped sending before it was open', async () => {
  const exchanges = [];
  const listener = await listen((exchange) => exchanges.push(exchange));
  const client = dialWire(listener.address.port, { allowHalfOpen: true });
  client.socket.end('CONNECT app:1 HTTP/1.1\r\nHost: app:1\r\n\r\nearly');
  await expect.poll(() => exchanges[0]?.carrier.clientEnded).toBe(true);
  const tunnel = exchanges[0].tunnel({ status: 200, headers: new Headers() });
  tunnel.pipe(tunnel);
  expect(await client.all()).toBe('HTTP/1.1 200 OK\r\n\r\nearly');
});

test.each([
  ['is passed on', 'Content-Length: 7\r\n', '413 too big'],
  ['is not taken for whole when only a clean close could end it', '', expect.objectContaining({ fault: 'reset' })],
])('the answer of a server that resets an upload %s', async (_, framing, expected) => {
  const { server, origin } = await upstream();
  const body = new RequestBody();
  const { result } = post(origin, body);
  const connection = await server.next();
  connection.send(`HTTP/1.1 413 Payload Too Large\r\n${framing}\r\ntoo big`).socket.resetAndDestroy();
  body.push(Buffer.alloc(100_000));
  expect(await result).toEqual(expected);
});

test('a request that was never written to a closed connection counts as not delivered', async () => {
  const { server, origin } = await upstream();
  const first = post(origin, undefined);
  const connection = (await server.next()).send(OK);
  await first.result;
  // From a timer, the close is read before the turn's output is written.
  await new Promise((resolve) => setTimeout(resolve));
  connection.socket.destroy();
  const { result } = post(origin, RequestBody.of(Buffer.from('order')));
  expect(await result).toMatchObject({ fault: 'stale', delivered: false });
});

test('a request that was written to a connection which then closed counts as delivered', async () => {
  const { server, origin } = await upstream();
  const first = post(origin, undefined);
  (await server.next()).send(OK);
  await first.result;
  const { result } = post(origin, RequestBody.of(Buffer.from('order')));
  (await server.next()).socket.destroy();
  expect(await result).toMatchObject({ fault: 'stale', delivered: true });
});

test("a connection's last request is sent to its end, though the answer came first", async () => {
  const { server, origin } = await upstream({ maxRequestsPerConnection: 1 });
  const body = new RequestBody();
  const { result } = post(origin, body);
  const connection = (await server.next()).send(OK);
  await result;
  body.push(Buffer.from('tail'));
  body.finish();
  expect(await connection.all()).toBe('4\r\ntail\r\n0\r\n\r\n');
});

test('cancelled HTTP/2 calls do not break a call beside them', async () => {
  const open = [];
  let onStream;
  const server = createServer().on('stream', (stream) => {
    open.push(stream.on('error', () => undefined));
    onStream();
  });
  const origin = new ConnectionPool({ host, port: await scope.listen(server) });
  const long = post(origin, undefined, 'http2');
  // Servers built on nghttp2 end a session after a thousand resets.
  for (let cancelled = 0; cancelled < 1500 && !open[0]?.destroyed; cancelled += 50) {
    const calls = Array.from({ length: 50 }, () => post(origin, undefined, 'http2').call);
    const arrived = new Promise((resolve) => {
      onStream = () => open.length > cancelled + 50 && resolve();
    });
    await Promise.race([arrived, long.result]);
    for (const call of calls) call.cancel();
  }
  if (!open[0].destroyed) open[0].end('done');
  expect(await long.result).toBe('200 done');
});

test('an HTTP/2 response is not taken for whole after a reset that names no error', async () => {
  const server = createServer();
  const origin = new ConnectionPool({ host, port: await scope.listen(server) });
  const sent = post(origin, undefined, 'http2');
  const [stream] = await once(server, 'stream');
  stream.write('part');
  await expect.poll(() => sent.text).toBe('part');
  stream.destroy();
  expect(await sent.result).toMatchObject({ fault: 'reset' });
});
