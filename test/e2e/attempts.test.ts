// What happens to a request whose instance fails, with a real sidecar process at each end.
import { createServer, get } from 'node:http';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { beforeEach, describe, expect, test } from 'vitest';
import { grpcClient, grpcServer, unary } from '../support/grpc.js';
import { echoServer, inParallel, metricSum, send, tally } from '../support/http.js';
import { ingress, lane, laneGroup, Mesh } from '../support/mesh.js';
import { scopeForEachTest } from '../support/test-scope.js';

const scope = scopeForEachTest();
const GRAY = { 'x-mse-tag': 'gray' };

/** It prints each path that it is asked for. `/crash` kills it, and `/slow` waits for SIGUSR2. */
const APPLICATION = `
  let held = [];
  process.on('SIGUSR2', () => {
    for (const response of held) response.end('done');
    held = undefined;
  });
  const server = require('node:http').createServer((request, response) => {
    require('node:fs').writeSync(1, 'saw ' + request.url + '\\n');
    if (request.url === '/crash') {
      server.close();
      process.exit(1);
    }
    if (request.url === '/slow' && held) held.push(response);
    else response.end('done');
  });
  server.listen(0, '127.0.0.1', () => console.log('port', String(server.address().port)));`;

let mesh, caller;

beforeEach(async () => {
  mesh = new Mesh(scope);
  caller = await mesh.sidecar({ service: 'caller', app: 1 });
});

const call = (path, options = {}) => send(caller.outbound, `http://s${path}`, options);

async function startInstance(tag) {
  const program = scope.start(process.execPath, ['-e', APPLICATION]);
  const [, port] = await program.printed(/port (\d+)\n/);
  const sidecar = await mesh.sidecar({ service: 's', tag, app: Number(port) });
  const saw = (path) => program.stdout.split(`saw ${path}\n`).length - 1;
  return { ...sidecar, program, saw };
}

async function start(instances) {
  const started = await Promise.all(instances);
  await mesh.apply(laneGroup('g', { services: ['s'] }), lane('gray', { group: 'g' }));
  await mesh.settled(started);
  return started;
}

const behindSidecar = async (server, options = {}) =>
  mesh.sidecar({ service: 's', app: await scope.listen(server), ...options });

describe('a gray GET that crashes its application', () => {
  test.each([
    { grays: 1, crashes: 1 },
    { grays: 3, crashes: 2 },
  ])('kills $crashes of $grays gray instances, and no base instance', async ({ grays, crashes }) => {
    const tags = ['', '', ...Array(grays).fill('gray')];
    const instances = await start(tags.map(startInstance));
    // The request then goes out on pooled connections, whose closing could be the server's idle limit.
    await expect
      .poll(async () => {
        await Promise.all([call('/'), call('/', { headers: GRAY })]);
        return instances.every(({ saw }) => saw('/') > 0);
      })
      .toBe(true);

    const answer = await call('/crash', { headers: GRAY });
    expect([answer.status, answer.headers['x-lanemesh-error']]).toEqual([502, 'upstream-reset']);
    const seenBy = (some) => some.reduce((sum, { saw }) => sum + saw('/crash'), 0);
    await expect.poll(() => seenBy(instances.slice(2))).toBe(crashes);
    expect((await call('/')).status).toBe(200);
    expect(seenBy(instances.slice(0, 2))).toBe(0);

    // Both ends hold it against gray, which is what the guard reads.
    const errors = async (proxy) => metricSum(await proxy.metrics(), 'lanemesh_request_errors_total', { tag: 'gray' });
    expect(await errors(caller)).toBe(1);
    const crashed = instances.filter(({ saw }) => saw('/crash') > 0);
    for (const instance of crashed) expect(await errors(instance)).toBeGreaterThan(0);
  });
});

test('GETs on an application that is killed are replayed on another', async () => {
  const [doomed, other] = await start(['', ''].map(startInstance));
  const answers = Array.from({ length: 10 }, () => call('/slow'));
  await expect.poll(() => doomed.saw('/slow') + other.saw('/slow')).toBe(10);
  expect(doomed.saw('/slow')).toBeGreaterThan(0);

  await doomed.program.stop('SIGKILL');
  other.program.child.kill('SIGUSR2');
  expect(tally((await Promise.all(answers)).map((answer) => answer.status))).toEqual({ 200: 10 });
});

describe('an application that drops a request and lives on', () => {
  test.each([
    ['GET', 2],
    ['POST', 1],
  ])('is given a %s %i times in all', async (method, times) => {
    let drops = 0;
    const dropping = () =>
      createServer((request, response) => {
        if (request.url !== '/drop') return response.end();
        drops++;
        request.socket.destroy();
      });
    await start([behindSidecar(dropping()), behindSidecar(dropping())]);
    await inParallel(40, 8, () => call('/'));
    expect([(await call('/drop', { method })).status, drops]).toEqual([502, times]);
  });

  test('has a GET over HTTP/2 replayed on another instance', async () => {
    const dropping = createHttp2Server((request) => request.stream.session.destroy());
    const sound = createHttp2Server((_, response) => response.end());
    await start([
      behindSidecar(dropping, { flags: ['--weight', '10000'] }),
      behindSidecar(sound, { flags: ['--weight', '0.01'] }),
    ]);
    const session = connect(`http://127.0.0.1:${caller.outbound}`);
    scope.defer(() => session.destroy());
    const [fields] = await once(session.request({ ':authority': 's', ':path': '/' }), 'response');
    expect(fields[':status']).toBe(200);
  });
});

describe('an application that closes each connection as it is reused', () => {
  const closing = () => {
    const used = new WeakSet();
    return createServer(({ socket }, response) => {
      if (used.has(socket)) return socket.destroy();
      used.add(socket);
      response.end();
    });
  };

  test('fails no GET, and none is held against it', async () => {
    const instances = await start([behindSidecar(closing()), behindSidecar(closing())]);
    expect(tally(await inParallel(30, 3, async () => (await call('/')).status))).toEqual({ 200: 30 });
    for (const proxy of [caller, ...instances]) {
      expect(metricSum(await proxy.metrics(), 'lanemesh_request_errors_total')).toBe(0);
    }
  });
});

test("an Ingress's http_502 covers a request that an application dropped", async () => {
  const annotations = { 'nginx.ingress.kubernetes.io/proxy-next-upstream': 'http_502' };
  const gateway = await mesh.gateway([ingress('web', { '/': 's' }, { annotations })]);
  await start([behindSidecar(createServer(({ socket }) => socket.destroy())), behindSidecar(echoServer())]);
  expect(tally(await inParallel(20, 1, async () => (await send(gateway.port)).status))).toEqual({ 200: 20 });
});

test('errors between streams that are still open are not five in a row', async () => {
  const streaming = createServer((request, response) => {
    if (request.url === '/error') response.writeHead(500).end();
    else response.write('event');
  });
  await start([behindSidecar(streaming)]);
  for (let round = 0; round < 7; round++) {
    const stream = get({ port: caller.outbound, host: '127.0.0.1', path: 'http://s/stream' }).on('error', () => {});
    scope.defer(() => stream.destroy());
    await once(stream, 'response');
    await call('/error');
  }
  expect(caller.process.stdout + caller.process.stderr).not.toContain('ejecting');
});

describe('an instance is ejected after five failures in a row', () => {
  const HEAVY = ['--weight', '10000'];
  const LIGHT = ['--weight', '0.01'];

  test.each([
    ['with no headers first', () => undefined],
    ['after its headers', (rpc) => rpc.sendMetadata(rpc.metadata)],
  ])('when it answers gRPC calls with UNAVAILABLE %s', async (_, begin) => {
    const failing = await grpcServer(scope, {
      unary(rpc, done) {
        begin(rpc);
        done({ code: status.UNAVAILABLE });
      },
    });
    const sound = await grpcServer(scope, { unary: (_, done) => done(null, { code: status.OK }) });
    await start([
      mesh.sidecar({ service: 's', app: failing.port, flags: HEAVY }),
      mesh.sidecar({ service: 's', app: sound.port, flags: LIGHT }),
    ]);
    const client = grpcClient(scope, caller.outbound, 's');
    const codes = await inParallel(6, 1, async () => (await unary(client, {})).code);
    expect(codes).toEqual([...Array(5).fill(status.UNAVAILABLE), status.OK]);
  });

  test('when it breaks off every response', async () => {
    let breakOff;
    const failing = createServer((request, response) => {
      response.write('half');
      breakOff = () => request.socket.destroy();
    });
    const sound = createServer((_, response) => response.writeHead(201).end());
    await start([behindSidecar(failing, { flags: HEAVY }), behindSidecar(sound, { flags: LIGHT })]);
    const statuses = await inParallel(6, 1, async () => {
      const [response] = await once(get({ port: caller.outbound, host: '127.0.0.1', path: 'http://s/' }), 'response');
      if (response.statusCode === 200) breakOff();
      await new Promise((resolve) => response.on('error', resolve).on('end', resolve).resume());
      return response.statusCode;
    });
    expect(statuses).toEqual([200, 200, 200, 200, 200, 201]);
  });
});
