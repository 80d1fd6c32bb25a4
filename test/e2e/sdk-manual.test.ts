import { createServer } from 'node:http';
import { join } from 'node:path';
import { Pool } from 'undici';
import { afterAll, expect, test } from 'vitest';
import { currentLane, undiciInterceptor, withLane } from '../../sdk/index.js';
import { docExamples, writeProject } from '../support/doc-examples.js';
import { runProcess, Scope } from '../support/processes.js';
import { grpcEchoClient, serveGrpcEcho } from './sdk-service/grpc-echo.js';

const scope = new Scope();
afterAll(scope.close);

const examples = docExamples('sdk-node.md');
const runBoth = `
  import grpc from '@grpc/grpc-js';
  import { currentLane } from 'lanemesh/sdk';
  import echoService from ${JSON.stringify(join(import.meta.dirname, 'sdk-service/echo-service.cjs'))};
  import { connect, server } from './grpc-service.js';
  import app from './http-service.cjs';
  const client = connect(grpc.makeClientConstructor(echoService, 'Echo'), process.env.NEXT_GRPC);
  const next = (done) => setTimeout(() => client.unary({}, (error, sent) => done({ sent, lane: currentLane() })), 1);
  server.addService(echoService, {
    unary: (call, reply) => next((answer) => reply(null, answer)),
    stream: (call) => call.on('data', () => next((answer) => call.write(answer, () => call.end()))),
  });
  const http = app.listen(0, '127.0.0.1', () =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, port) =>
      console.log('listening', http.address().port, String(port))));`;
const cwd = writeProject(scope.folder(), { ...examples, 'both.js': runBoth }, ['express', 'undici', '@grpc']);
const LANES = ['gray', undefined, 'blue', undefined];
const headersOf = (tag) => (tag ? { baggage: `alicloud.service.tag=${tag}` } : {});
const echoLane = () => scope.listen(createServer((request, response) => response.end(request.headers['x-mse-tag'])));

test('lanes.js prints what its comments say', async () => {
  const said = [...examples['lanes.js'].matchAll(/console\.log.*\/\/ (.*\n)/g)].map(([, line]) => line).join('');
  expect(await runProcess(process.execPath, ['lanes.js'], { cwd, env: { FORCE_COLOR: '0' } })).toMatchObject({
    code: 0,
    stdout: said,
  });
});

test('the middleware and the interceptors carry the lane without register', async () => {
  const env = {
    NEXT_URL: `http://127.0.0.1:${await echoLane()}`,
    NEXT_GRPC: await serveGrpcEcho(scope, (call) => call.metadata.getMap()['x-mse-tag'] ?? 'none'),
    no_grpc_proxy: '127.0.0.1',
    FORCE_COLOR: '0',
  };
  const [, httpPort, grpcPort] = await scope
    .start(process.execPath, ['both.js'], { cwd, env })
    .printed(/listening (\d+) (\d+)/);

  const get = async (tag) => (await fetch(`http://127.0.0.1:${httpPort}`, { headers: headersOf(tag) })).text();
  expect(await Promise.all(LANES.map(get))).toEqual(['gray', '', 'blue', '']);

  const client = grpcEchoClient(scope, `127.0.0.1:${grpcPort}`);
  for (const call of [client.unary, client.stream]) {
    const answers = await Promise.all(LANES.map((tag) => call({}, headersOf(tag))));
    expect(answers).toEqual(LANES.map((lane) => ({ lane, sent: lane ?? 'none' })));
  }
});

test('a request that waits in a full pool keeps its lane', async () => {
  const pool = new Pool(`http://127.0.0.1:${await echoLane()}`, { connections: 1 });
  scope.defer(() => pool.destroy());
  const dispatcher = pool.compose(undiciInterceptor);
  const get = async () => [await (await dispatcher.request({ path: '/', method: 'GET' })).body.text(), currentLane()];
  const answers = await Promise.all(LANES.map((tag) => (tag ? withLane(tag, get) : get())));
  expect(answers).toEqual(LANES.map((tag) => [tag ?? '', tag]));
});
