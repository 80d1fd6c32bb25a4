import { Metadata, status } from '@grpc/grpc-js';
import { EventEmitter, once } from 'node:events';
import http2 from 'node:http2';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { grpcClient, grpcServer, unary } from '../support/grpc.js';
import { inParallel, metricSum } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const events = new EventEmitter();
let mesh, caller, client;

function metadata(fields) {
  const made = new Metadata();
  for (const [key, value] of Object.entries(fields)) made.add(key, value);
  return made;
}
const gray = () => metadata({ baggage: 'alicloud.service.tag=gray' });

const handlers = (name) => ({
  unary(call, answer) {
    const { hang, code } = call.request;
    if (hang) events.emit('hanging', call);
    else if (code) answer({ code, details: 'não 100%', metadata: metadata({ why: 'asked' }) });
    else
      answer(
        null,
        { name, request: call.request, got: call.metadata.getMap() },
        metadata({ 'sum-bin': Buffer.from([0, 255]) }),
      );
  },
  upload(call, answer) {
    const all = [];
    call.on('data', (message) => all.push(message)).on('end', () => answer(null, { name, all }));
  },
  download(call) {
    call.sendMetadata(metadata({ first: 'yes' }));
    for (let i = 0; i < call.request.count; i++) call.write({ name, i });
    call.end();
  },
  chat: (call) => call.on('data', (said) => call.write({ name, said })).on('end', () => call.end()),
});

beforeAll(async () => {
  mesh = new LocalMesh(scope);
  caller = await mesh.sidecar({});
  for (const tag of ['', 'gray']) {
    await mesh.sidecar({ service: 'talk', tag, app: (await grpcServer(scope, handlers(tag || 'base'))).port });
  }
  await mesh.setResources(laneGroup('g', { services: ['talk', 'nobody'] }), lane('gray', { group: 'g' }));
  client = grpcClient(scope, caller.outbound, 'talk:50051');
});
afterAll(scope.close);

test('calls on one connection are routed one by one', async () => {
  const answers = await inParallel(400, 150, (i) => unary(client, { i }, i % 2 ? gray() : new Metadata()));
  expect(answers.map(({ name, request }) => [name, request.i])).toEqual(
    answers.map((_, i) => [i % 2 ? 'gray' : 'base', i]),
  );
  expect(answers[1].got['x-mse-tag']).toBe('gray');
  expect(Object.keys(answers[0].got)).toEqual(['user-agent']);
});

test('a large message and binary trailers arrive whole', async () => {
  const text = 'x'.repeat(3 << 20);
  let answer;
  const [{ metadata }] = await once(
    client.unary({ text }, (_, value) => (answer = value)),
    'status',
  );
  expect(answer.request.text === text).toBe(true);
  expect(metadata.get('sum-bin')).toEqual([Buffer.from([0, 255])]);
});

test('client streaming', async () => {
  const answer = await new Promise((resolve) => {
    const call = client.upload(gray(), (error, value) => resolve(error ?? value));
    for (const n of [1, 2, 3]) call.write({ n });
    call.end();
  });
  expect(answer).toEqual({ name: 'gray', all: [{ n: 1 }, { n: 2 }, { n: 3 }] });
});

test('server streaming', async () => {
  const call = client.download({ count: 500 }, gray());
  const [[first], all] = await Promise.all([once(call, 'metadata'), call.toArray()]);
  expect(first.get('first')).toEqual(['yes']);
  expect(all).toEqual(Array.from({ length: 500 }, (_, i) => ({ name: 'gray', i })));
});

test('a two-way stream answers each message before the next is sent', async () => {
  const call = client.chat(gray());
  for (const n of [1, 2, 3]) {
    call.write({ n });
    expect((await once(call, 'data'))[0]).toEqual({ name: 'gray', said: { n } });
  }
  call.end();
  expect((await once(call, 'status'))[0].code).toBe(status.OK);
});

test("the server's error arrives as it was, and only a server's fault counts as an error", async () => {
  const errors = () => metricSum(caller.metrics(), 'lanemesh_request_errors_total', { service: 'talk' });
  const before = errors();
  const error = await unary(client, { code: status.NOT_FOUND });
  expect([error.code, error.details, error.metadata.get('why'), errors()]).toEqual([
    status.NOT_FOUND,
    'não 100%',
    ['asked'],
    before,
  ]);
  await unary(client, { code: status.INTERNAL });
  expect(errors()).toBe(before + 1);
});

test('the deadline and a cancellation reach the server', async () => {
  const deadline = Date.now() + 3_600_000;
  const call = client.unary({ hang: true }, { deadline }, () => undefined);
  const [served] = await once(events, 'hanging');
  expect(Math.abs(served.getDeadline() - deadline)).toBeLessThan(600_000);
  call.cancel();
  await expect.poll(() => served.cancelled).toBe(true);
});

test('a service with no instance is UNAVAILABLE, with the reason', async () => {
  const error = await unary(grpcClient(scope, caller.outbound, 'nobody'), {});
  expect([error.code, error.details]).toEqual([status.UNAVAILABLE, 'lanemesh: nobody has no healthy instance']);
});

test('a server that dies in mid-stream is never taken for a clean end', async () => {
  const { server, port } = await grpcServer(scope, handlers('frail'));
  await mesh.sidecar({ service: 'frail', app: port });
  const call = grpcClient(scope, caller.outbound, 'frail').chat();
  call.write({});
  await once(call, 'data');
  server.forceShutdown();
  expect((await once(call, 'error'))[0].code).toBe(status.UNAVAILABLE);
});

/** A server that ends each call by `end(stream, socket)`, before its answer or once the client has seen the answer's head. */
async function callEndedBy(end, { service, answered }) {
  const server = http2.createServer().listen(0, '127.0.0.1');
  scope.defer(() => void server.close());
  const sockets = new Map();
  server.on('connection', (socket) => {
    sockets.set(socket.remotePort, socket);
    scope.defer(() => socket.destroy());
  });
  await once(server, 'listening');
  const { port } = server.address();
  await mesh.sidecar({ service, app: port });

  const codes = [];
  for (const client of [grpcClient(scope, port, service), grpcClient(scope, caller.outbound, service)]) {
    const call = client.chat();
    const failed = once(call, 'error');
    call.write({});
    const [stream] = await once(server, 'stream');
    stream.on('error', () => undefined);
    if (answered) {
      stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
      await new Promise((resolve) => call.once('metadata', resolve));
    }
    end(stream, sockets.get(stream.session.socket.remotePort));
    codes.push(status[(await failed)[0].code]);
  }
  return { direct: codes[0], proxied: codes[1] };
}

test.each(
  [
    ['CANCEL', 'CANCELLED'],
    ['ENHANCE_YOUR_CALM', 'RESOURCE_EXHAUSTED'],
    ['INADEQUATE_SECURITY', 'PERMISSION_DENIED'],
    ['INTERNAL_ERROR', 'INTERNAL'],
  ].flatMap((row) => [false, true].map((answered) => [...row, answered])),
)('a reset with %s reads as %s, as it does with no proxy (answered: %s)', async (code, expected, answered) => {
  const number = http2.constants[`NGHTTP2_${code}`];
  const seen = await callEndedBy((stream) => stream.close(number), {
    service: `reset-${number}-${answered}`,
    answered,
  });
  expect(seen).toEqual({ direct: expected, proxied: expected });
});

test.each([false, true])('a lost connection is UNAVAILABLE, not CANCELLED (answered: %s)', async (answered) => {
  const { proxied } = await callEndedBy((_, socket) => socket.end(), { service: `lost-${answered}`, answered });
  expect(proxied).toBe('UNAVAILABLE');
});
