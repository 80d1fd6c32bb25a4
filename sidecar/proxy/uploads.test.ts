import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { afterEach, expect, test } from 'vitest';
import { dialWire } from '../../test/support/http.js';
import { Scope } from '../../test/support/processes.js';
import { Headers } from './headers.js';
import { Listener } from './listener.js';
import { ConnectionPool } from './connection-pool.js';

// From its first large upload on, a connection reads into buffers that are used again and that connections share.

const scope = new Scope();
afterEach(scope.close);

const host = '127.0.0.1';
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
const post = (body, fields = '') =>
  Buffer.concat([Buffer.from(`POST / HTTP/1.1\r\nHost: app\r\n${fields}Content-Length: ${body.length}\r\n\r\n`), body]);
const digestsIn = (text) => [...text.matchAll(/<(\w{40})>/g)].map(([, found]) => found);

/** A proxy in front of a slow server that answers with each body's digest. `inspect` may take the exchange for itself. */
async function startProxy(inspect = undefined) {
  const server = createServer(async (request, response) => {
    const hash = createHash('sha1');
    for await (const chunk of request) await turn(hash.update(chunk));
    response.end(`<${hash.digest('hex')}>`);
  });
  const origin = new ConnectionPool({ host, port: await scope.listen(server) }, {});
  const listener = new Listener({
    handle(exchange) {
      if (inspect?.(exchange) === true) return;
      exchange.call = origin.call('http1', exchange.request, exchange.body, {
        start: (head) => exchange.start(head),
        write: (chunk) => exchange.write(chunk),
        end: () => exchange.end(),
        fail: () => exchange.abort(),
      });
    },
  });
  await listener.listen({ host, port: 0 });
  scope.defer(() => listener.close(0));
  return listener.address.port;
}

async function afterAnUpload(port) {
  const client = dialWire(port, { allowHalfOpen: true });
  const body = randomBytes(2 << 20);
  client.socket.write(post(body));
  await client.until(`<${digest(body)}>`);
  client.received = '';
  return client;
}

test('a large upload is read into the same few buffers', async () => {
  const [seen, chunks] = [new Set(), []];
  const sink = (exchange) => ({
    write: (chunk, giveBack) => (giveBack && (seen.add(chunk.buffer), chunks.push(chunk), giveBack()), true),
    end: () => exchange.abort(),
    abort: () => undefined,
  });
  const client = dialWire(await startProxy((exchange) => (exchange.body.pipe(sink(exchange)), true)));
  client.socket.write(post(Buffer.alloc(32 << 20)));
  await client.all();
  expect(chunks.length).toBeGreaterThan(4 * seen.size);
});

test('pipelined uploads of any size, on several connections at once, arrive whole', async () => {
  const port = await startProxy();
  const sizes = [3 << 20, 10, 40_000, 65_536, 1 << 20, 0, 70_000, 262_144, 5000, 2 << 20];
  const upload = async () => {
    const bodies = sizes.map((size) => randomBytes(size));
    const client = dialWire(port);
    client.socket.write(Buffer.concat(bodies.map((body) => post(body))));
    expect(digestsIn(await client.until(`<${digest(bodies.at(-1))}>`))).toEqual(bodies.map(digest));
  };
  await Promise.all([upload(), upload(), upload(), upload()]);
});

test('a chunked upload may follow a large one', async () => {
  const client = await afterAnUpload(await startProxy());
  const parts = [randomBytes(0x40000), randomBytes(0x40000)];
  client.send('POST / HTTP/1.1\r\nHost: app\r\nTransfer-Encoding: chunked\r\n\r\n');
  for (const part of parts) client.send(`40000\r\n${part.toString('latin1')}\r\n`);
  expect(digestsIn(await client.send('0\r\n\r\n').until('>'))).toEqual([digest(Buffer.concat(parts))]);
});

test('an observer may keep the chunks that it is shown', async () => {
  const kept = [];
  const observer = { write: (chunk) => kept.push(chunk) > 0, end: () => undefined, abort: () => undefined };
  const client = dialWire(await startProxy((exchange) => exchange.body.tap(observer)));
  const body = randomBytes(8 << 20);
  client.socket.write(post(body));
  await client.until(`<${digest(body)}>`);
  expect(digest(Buffer.concat(kept))).toBe(digest(body));
});

test('an upload that nothing takes is held back, and then goes on', async () => {
  let held;
  const client = await afterAnUpload(
    await startProxy((exchange) => exchange.request.headers.get('x-hold') && Boolean((held = exchange))),
  );
  const body = randomBytes(32 << 20);
  client.socket.write(post(body, 'X-Hold: 1\r\n'));
  await expect.poll(() => held?.body.received).toBeGreaterThan(64 << 10);
  for (let turns = 0; turns < 200; turns++) await turn();
  expect(held.body.received).toBeLessThan(1 << 20);

  const chunks = [];
  await new Promise((end, abort) => held.body.pipe({ write: (chunk) => chunks.push(chunk) > 0, end, abort }));
  expect(digest(Buffer.concat(chunks))).toBe(digest(body));
});

test('a connection can become a tunnel after a large upload, and is held back as one', async () => {
  let tunnel;
  const port = await startProxy((exchange) => {
    if (exchange.request.method === 'CONNECT') tunnel = exchange.tunnel({ status: 200, headers: new Headers() });
    return tunnel !== undefined;
  });
  const client = await afterAnUpload(port);
  const bytes = randomBytes(8 << 20);
  client.socket.end(Buffer.concat([Buffer.from('CONNECT app:1 HTTP/1.1\r\nHost: app:1\r\n\r\n'), bytes]));
  await client.until('\r\n\r\n');
  client.received = '';
  const relay = tunnel.pipe(new PassThrough({ highWaterMark: 256 << 10 }));
  for (let turns = 0; turns < 200; turns++) await turn();
  expect(tunnel.readableLength).toBeLessThan(1 << 20);

  relay.pipe(tunnel);
  expect(digest(Buffer.from(await client.all(), 'latin1'))).toBe(digest(bytes));
});

test('an upload that follows a declined upgrade arrives whole', async () => {
  const client = await afterAnUpload(await startProxy());
  const bodies = [randomBytes(1 << 20), randomBytes(1 << 20)];
  client.socket.write(Buffer.concat([post(bodies[0], 'Connection: upgrade\r\nUpgrade: other\r\n'), post(bodies[1])]));
  expect(digestsIn(await client.until(`<${digest(bodies[1])}>`))).toEqual(bodies.map(digest));
});

test('a client that leaves in the middle of a large upload is noticed', async () => {
  let body;
  const aborted = new EventTarget();
  const sink = { write: () => true, end: () => undefined, abort: () => aborted.dispatchEvent(new Event('abort')) };
  const client = dialWire(await startProxy((exchange) => ((body = exchange.body).pipe(sink), true)));
  client.socket.end(post(Buffer.alloc(4 << 20)).subarray(0, 2 << 20));
  await once(aborted, 'abort');
  expect(body.complete).toBe(false);
});

test('a client that leaves while its next request waits is noticed after a large upload', async () => {
  let held;
  const client = await afterAnUpload(await startProxy((exchange) => !exchange.body && Boolean((held = exchange))));
  client.send('GET / HTTP/1.1\r\nHost: app\r\n\r\n'.repeat(2));
  await expect.poll(() => held).toBeDefined();
  client.socket.resetAndDestroy();
  await expect.poll(() => held.outcome).toBe('left');
});
