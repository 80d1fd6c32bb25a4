import { once } from 'node:events';
import { Agent, createServer } from 'node:http';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { reservePort } from '../../cli/demo/reserve-port.js';
import { dialWire, echoServer, inParallel, send, tally } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const GRAY = { 'x-mse-tag': 'gray' };
let mesh, caller;

beforeEach(async () => {
  mesh = new LocalMesh(scope);
  caller = await mesh.sidecar({});
  await mesh.setResources(laneGroup('g', { services: ['s'] }), lane('gray', { group: 'g' }));
});
afterEach(scope.close);

const call = (options = {}) => send(caller.outbound, 'http://s/', options);
const post = (headers = {}) => call({ method: 'POST', body: 'once', headers });
const names = async (count, ask) => tally(await inParallel(count, 1, async () => (await ask()).json().name));
const add = async (server, instance = {}) =>
  mesh.register({ service: 's', port: await scope.listen(server), ...instance });

describe('registration', () => {
  test('follows whether the application accepts connections', async () => {
    const port = await reservePort();
    const starting = mesh.sidecar({ service: 's', app: port });
    await expect.poll(() => mesh.planes.size).toBe(2);
    const admin = [...mesh.planes][1].admin.address.port;
    const statuses = () =>
      Promise.all(['/healthz', '/startupz', '/readyz'].map(async (path) => (await send(admin, path)).status));
    expect([await statuses(), await (await mesh.store()).instances()]).toEqual([[200, 200, 503], []]);

    const app = echoServer('up');
    await scope.listen(app, port);
    await starting;
    expect((await call()).json().name).toBe('up');
    await expect.poll(statuses).toEqual([200, 200, 200]);

    app.close().closeAllConnections();
    await expect.poll(async () => (await call()).text).toContain('has no healthy instance');
    expect(await statuses()).toEqual([200, 200, 503]);
  });
});

describe('a refused connection', () => {
  test('moves to another instance of the lane, then to base, and comes back', async () => {
    await add(echoServer('base'));
    const port = await reservePort();
    await mesh.register({ service: 's', tag: 'gray', port });
    const leave = await add(echoServer('gray-2'), { tag: 'gray' });
    expect(await names(20, () => post(GRAY))).toEqual({ 'gray-2': 20 });
    await leave();
    expect((await post(GRAY)).json()).toMatchObject({ name: 'base', body: 'once', headers: GRAY });
    await scope.listen(echoServer('gray-1'), port);
    await expect.poll(async () => (await post(GRAY)).json().name, { timeout: 60_000 }).toBe('gray-1');
  });

  test('loses none of a large body', async () => {
    await add(echoServer('base'));
    await mesh.register({ service: 's', tag: 'gray', port: 2 });
    expect((await call({ method: 'POST', body: 'x'.repeat(1 << 20), headers: GRAY })).json().body.length).toBe(1 << 20);
  });

  test('behind a sidecar moves on too', async () => {
    await add(echoServer('base'));
    const app = echoServer('gray');
    await mesh.serve(app, { service: 's', tag: 'gray' });
    await once(app.close(), 'close');
    const response = await post(GRAY);
    expect(response.json()).toMatchObject({ name: 'base', body: 'once' });
    expect(JSON.stringify([response.headers, response.json().headers])).not.toContain('lanemesh');
  });

  test('never moves a base request to a tagged instance', async () => {
    await mesh.register({ service: 's', port: 2 });
    await add(echoServer('gray'), { tag: 'gray' });
    expect(await call()).toMatchObject({
      status: 503,
      text: expect.stringContaining('no instance of s accepts connections'),
    });
  });

  test('stays out of base under fallback: none', async () => {
    await mesh.setResources(laneGroup('g', { services: ['s'] }), lane('gray', { group: 'g', fallback: 'none' }));
    await add(echoServer('base'));
    await mesh.register({ service: 's', tag: 'gray', port: 2 });
    expect([(await post(GRAY)).status, (await post(GRAY)).status]).toEqual([503, 503]);
  });
});

describe('a request that may have reached the application', () => {
  async function withCrashingInstance() {
    const seen = [];
    await add(
      createServer((incoming) => (seen.push(incoming.method), incoming.socket.destroy())),
      { weight: 1e9 },
    );
    await add(echoServer('sound'), { weight: 1e-9 });
    return seen;
  }

  test('is replayed when it is idempotent', async () => {
    const seen = await withCrashingInstance();
    expect((await call({ method: 'PUT', body: 'again' })).json()).toMatchObject({ name: 'sound', body: 'again' });
    expect(seen).toEqual(['PUT']);
  });

  test('is not replayed otherwise', async () => {
    const seen = await withCrashingInstance();
    expect([(await post()).status, seen]).toEqual([502, ['POST']]);
  });

  test('does not fall back to base, which would hide a bad release', async () => {
    await add(echoServer('base'));
    await add(
      createServer((incoming) => incoming.socket.destroy()),
      { tag: 'gray' },
    );
    expect(tally(await inParallel(10, 1, async () => (await call({ headers: GRAY })).status))).toEqual({ 502: 10 });
  });
});

test('a failing instance is ejected, and tried again later', async () => {
  let status = 500;
  await add(
    createServer((_, response) => response.writeHead(status).end()),
    { weight: 1e9 },
  );
  await add(echoServer(), { weight: 1e-9 });
  expect(await inParallel(6, 1, async () => (await post()).status)).toEqual([500, 500, 500, 500, 500, 200]);
  status = 201;
  await expect.poll(async () => (await post()).status).toBe(201);
});

test('an instance that is busy gets fewer requests', async () => {
  const held = [];
  await add(createServer((_, response) => held.push(response)));
  await add(echoServer('free'));
  const calls = [];
  for (let answered = 0; calls.length < 30;) {
    calls.push(call().then(() => answered++));
    await expect.poll(() => answered + held.length, { interval: 1 }).toBe(calls.length);
  }
  expect(held.length).toBe(1);
  held[0].end();
  await Promise.all(calls);
});

test('stopping leaves the store, finishes requests, and serves calls until the application is done', async () => {
  await add(echoServer('next'), { service: 'next' });
  const app = createServer();
  const leaving = await mesh.serve(app, { service: 's', drainDelayMs: 1000, drainTimeoutMs: 100_000 });
  const agent = new Agent({ keepAlive: true });
  const inFlight = send(leaving.inbound, '/', { agent });
  const [, response] = await once(app, 'request');

  let stopped = false;
  const stopping = leaving.sidecar.stop().then(() => (stopped = true));
  await mesh.until((catalog) => catalog.service('default', 's').endpoints.length === 0);
  expect((await send(leaving.admin, '/readyz')).status).toBe(503);
  await expect.poll(() => leaving.sidecar.inbound.closing).toBe(true);
  response.end('finished');
  expect(await inFlight).toMatchObject({ text: 'finished', headers: { connection: 'close' } });

  expect((await send(leaving.outbound, 'http://next/')).json().name).toBe('next');
  expect(stopped).toBe(false);
  app.close();
  await stopping;
  await expect(send(leaving.outbound)).rejects.toThrow('ECONNREFUSED');
});

describe('limits', () => {
  test('a header that trickles gets 408', async () => {
    const { outbound } = await mesh.sidecar({ limits: { headerTimeoutMs: 300 } });
    const client = dialWire(outbound).send('GET / HTTP/1.1\r\n');
    const trickle = setInterval(() => client.ended || client.send('a: b\r\n'), 20);
    expect(await client.all().finally(() => clearInterval(trickle))).toMatch(/^HTTP\/1.1 408/);
  });

  test('an idle connection is closed, but not one that waits for its answer', async () => {
    const app = createServer();
    const { inbound } = await mesh.serve(app, { service: 's', limits: { idleTimeoutMs: 1000 } });
    const patient = dialWire(inbound).send('GET / HTTP/1.1\r\nHost: s\r\n\r\n');
    const [, response] = await once(app, 'request');
    expect(await dialWire(inbound).all()).toBe('');
    response.end('late');
    expect(await patient.all()).toMatch(/^HTTP\/1.1 200.*late$/s);
  });

  test('a connection over the limit gets 503, until another closes', async () => {
    const { inbound, sidecar } = await mesh.serve(echoServer(), { service: 's', limits: { maxConnections: 2 } });
    const [first] = [dialWire(inbound), dialWire(inbound)];
    await expect.poll(() => sidecar.inbound.connections).toBe(2);
    expect(await send(inbound)).toMatchObject({ status: 503, headers: { 'x-lanemesh-error': 'too-many-connections' } });
    first.socket.destroy();
    await expect.poll(async () => (await send(inbound)).status).toBe(200);
  });
});
