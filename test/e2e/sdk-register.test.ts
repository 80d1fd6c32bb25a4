import { createServer } from 'node:http';
import { join } from 'node:path';
import { Pool } from 'undici';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { writeProject } from '../support/doc-examples.js';
import { root, runProcess, Scope } from '../support/processes.js';
import { grpcEchoClient, serveGrpcEcho } from './sdk-service/grpc-echo.js';

const fixture = (name) => JSON.stringify(join(import.meta.dirname, 'sdk-service', name));
const imports = (framework) => [
  // First, because OpenTelemetry patches these names only if nothing has required the module yet.
  ['{ get, request, Agent }', `'node:http'`],
  [framework, `'${framework}'`],
  ['{ Pool }', `'undici'`],
  ['* as grpc', `'@grpc/grpc-js'`],
  ['{ currentLane }', `'lanemesh/sdk'`],
  ['echoService', fixture('echo-service.cjs')],
  ['serve', fixture('service.cjs')],
];
const entry = (framework, line) =>
  `${imports(framework).map(line).join('\n')}
  serve({ ${framework}, get, request, Agent, Pool, grpc, currentLane, echoService });`;
const entries = (framework) => ({
  [`${framework}.mjs`]: entry(framework, ([names, from]) => `import ${names} from ${from};`),
  [`${framework}.cjs`]: entry(framework, ([names, from]) => `const ${names.replace('* as ', '')} = require(${from});`),
});

const tracer = `
  const { diag, DiagConsoleLogger, DiagLogLevel } = require('@opentelemetry/api');
  const { node, core } = require('@opentelemetry/sdk-node');
  diag.setLogger(new DiagConsoleLogger(), DiagLogLevel.ERROR);
  const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
  const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
  const { GrpcInstrumentation } = require('@opentelemetry/instrumentation-grpc');
  const propagator = process.env.NO_BAGGAGE ? new core.W3CTraceContextPropagator() : undefined;
  new node.NodeTracerProvider().register({ propagator });
  new HttpInstrumentation(), new UndiciInstrumentation(), new GrpcInstrumentation();
  // As an exporter would, so that they are loaded and patched before the next import.
  if (process.env.PRELOAD) require('node:http'), require('@grpc/grpc-js'), require('undici');`;

const esmHook = `
  import { register } from 'node:module';
  const include = ['http', 'node:http', '@grpc/grpc-js'];
  register('@opentelemetry/instrumentation/hook.mjs', import.meta.url, { data: { include } });`;

const http2Server = `
  import { connect, createServer } from 'node:http2';
  import { currentLane } from 'lanemesh/sdk';
  const server = createServer((request, response) => request.resume().on('end', () => response.end(currentLane() ?? 'base')));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const session = connect('http://127.0.0.1:' + server.address().port);
  const ask = (headers) => session.request({ ':method': 'POST', ...headers }).end('body').toArray();
  console.log(String(await Promise.all([ask({ 'x-mse-tag': 'gray' }), ask({})])));
  process.exit();`;

const upgradeServer = `
  import { createServer } from 'node:http';
  import { currentLane, withLane } from 'lanemesh/sdk';
  import { WebSocket, WebSocketServer } from 'ws';
  const server = createServer();
  new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', () => socket.send(currentLane() ?? 'base')));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const socket = withLane('gray', () => new WebSocket('ws://127.0.0.1:' + server.address().port));
  socket.on('open', () => socket.send('?')).on('message', (lane) => (console.log(String(lane)), process.exit()));`;

// A pre-shared key spares the test a certificate.
const httpsServer = `
  import { createServer, get } from 'node:https';
  import { currentLane, withLane } from 'lanemesh/sdk';
  const psk = Buffer.alloc(32, 1);
  const server = createServer({ pskCallback: () => psk }, (request, response) => response.end(currentLane()));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const options = { host: '127.0.0.1', port: server.address().port, checkServerIdentity() {} };
  options.ciphers = 'TLS_AES_128_GCM_SHA256';
  options.pskCallback = () => ({ psk, identity: 'test' });
  withLane('gray', () => get(options, (response) => response.on('data', (lane) => (console.log(String(lane)), process.exit()))));`;

// Node does not export the Agent of its own undici, but its default dispatcher is one.
const fullPool = `
  import { createServer } from 'node:http';
  import { withLane } from 'lanemesh/sdk';
  const server = createServer((request, response) => response.end(request.headers['x-mse-tag'] ?? 'none'));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  new Headers();
  const dispatcher = new globalThis[Symbol.for('undici.globalDispatcher.1')].constructor({ connections: 2 });
  const ask = async () => (await fetch('http://127.0.0.1:' + server.address().port, { dispatcher })).text();
  console.log(String(await Promise.all([withLane('gray', ask), withLane('blue', ask), ask(), withLane('red', ask)])));
  process.exit();`;

const scope = new Scope();
let cwd, echoes;

beforeAll(async () => {
  const files = {
    ...entries('express'),
    ...entries('fastify'),
    'tracer.cjs': tracer,
    'full-pool.js': fullPool,
    'http2.js': http2Server,
    'https.js': httpsServer,
    'esm-hook.js': esmHook,
    'upgrade.js': upgradeServer,
  };
  cwd = writeProject(scope.folder(), files, ['express', 'fastify', 'undici', 'ws', '@grpc', '@opentelemetry']);
  const bundling = await runProcess(process.execPath, [join(root, 'scripts/bundle-preload.js'), 'bundle.mjs'], { cwd });
  expect(bundling).toMatchObject({ code: 0 });
  const port = await scope.listen(createServer((request, response) => response.end(JSON.stringify(request.headers))));
  echoes = {
    HTTP_ECHO: `http://127.0.0.1:${port}`,
    GRPC_ECHO: await serveGrpcEcho(scope, (call) => call.metadata.getMap()),
  };
});
afterAll(scope.close);

const REGISTER = ['--import', 'lanemesh/register'];
const TRACER = ['--import', './tracer.cjs'];
const CLIENTS = ['get', 'bareGet', 'request', 'fetch', 'pooledFetch', 'undici', 'grpc', 'grpcStream'];
const member = (tag) => `alicloud.service.tag=${tag}`;
const ARRIVALS = [
  ['gray', { baggage: `other=1,${member('gray')}` }],
  [undefined, {}],
  ['blue', { 'x-mse-tag': 'blue' }],
  [undefined, { baggage: member('not%20a%20tag') }],
];

describe.each([
  ['Express as an ES module', [...REGISTER, 'express.mjs']],
  ['Express as CommonJS', [...REGISTER, 'express.cjs']],
  ["the injector's bundle, beside the application's own copy", ['--import', './bundle.mjs', 'express.mjs']],
  ['Fastify as an ES module', [...REGISTER, 'fastify.mjs']],
  ['Fastify as CommonJS', [...REGISTER, 'fastify.cjs']],
  [
    'OpenTelemetry set up afterwards, with its ES module hook',
    [...REGISTER, '--import', './esm-hook.js', ...TRACER, 'express.mjs'],
  ],
  ['OpenTelemetry set up before', [...TRACER, ...REGISTER, 'express.cjs'], { PRELOAD: '1' }],
  ['OpenTelemetry without a baggage propagator', [...REGISTER, ...TRACER, 'fastify.cjs'], { NO_BAGGAGE: '1' }],
])('%s', (_, args, env = {}) => {
  const own = new Scope();
  const traced = args.includes('./tracer.cjs');
  let app, servers;

  beforeAll(async () => {
    app = own.start(process.execPath, args, { cwd, env: { ...echoes, ...env } });
    const [, httpPort, grpcPort] = await app.printed(/listening (\d+) (\d+)/);
    // Fewer connections than requests, so that one connection serves several lanes.
    const pool = new Pool(`http://127.0.0.1:${httpPort}`, { connections: 3 });
    own.defer(() => pool.destroy());
    const http = async (message, lane) => {
      const headers = { ...lane, 'content-type': 'application/json' };
      return (await pool.request({ path: '/', method: 'POST', headers, body: JSON.stringify(message) })).body.json();
    };
    servers = { http, ...grpcEchoClient(own, `127.0.0.1:${grpcPort}`) };
  });
  afterAll(own.close);

  test.each(['http', 'unary', 'stream'])('a lane that arrives by %s leaves by every client', async (server) => {
    for (const via of CLIENTS) {
      const answers = await Promise.all(ARRIVALS.map(([, headers]) => servers[server]({ via }, headers)));
      for (const [at, { lane, sent }] of answers.entries()) {
        const [tag] = ARRIVALS[at];
        const members = sent.baggage?.split(/, ?/) ?? [];
        expect({ via, lane, header: sent['x-mse-tag'] }).toEqual({ via, lane: tag, header: tag });
        // A tracer forwards whatever baggage it was given, a malformed tag too.
        const lanes = members.filter((each) => each.startsWith(member('')) && !each.includes('%'));
        if (!traced) expect(members, via).toEqual([via === 'bareGet' ? [] : 'user=7', tag ? member(tag) : []].flat());
        else expect(lanes, via).toEqual(tag ? [member(tag)] : []);
        expect('traceparent' in sent, via).toBe(traced);
      }
    }
    expect(app.stderr).toBe('');
  });
});

test.each([
  ['full-pool.js', 'gray,blue,none,red'],
  ['http2.js', 'gray,base'],
  ['https.js', 'gray'],
  ['upgrade.js', 'gray'],
])('%s runs in the lane of each request', async (file, lanes) => {
  expect(await runProcess(process.execPath, [...REGISTER, file], { cwd })).toEqual({
    code: 0,
    stdout: `${lanes}\n`,
    stderr: '',
  });
});
