// Clients that offer an upgrade on ordinary requests: Apache HttpClient 5.4 offers TLS, and Java's HttpClient h2c.
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { dialWire, echoServer, send } from '../support/http.js';
import { fileSource, nginx, startRig } from '../support/ingress/rig.js';
import { plugin } from '../support/mesh.js';
import { Scope } from '../support/processes.js';
import { scriptedServer } from '../support/scripted-server.js';

const scope = new Scope();
const app = scriptedServer();
let caller, stage, echo;

beforeAll(async () => {
  const rig = await startRig(scope, fileSource(scope));
  caller = await rig.mesh.sidecar({});
  echo = await rig.mesh.serve(echoServer(), { service: 'echo' });
  await rig.mesh.serve(app, { service: 'app' });
  stage = rig.stage();
  const http2 = createHttp2Server((request, response) => response.end(request.httpVersion));
  http2.on('session', (session) => scope.defer(() => session.destroy()));
  await stage.service('http2', [{ port: await scope.listen(http2) }]);
  await stage.service('cached', [createServer((_, response) => response.end('page'))]);
  const config = { cache_strategy: 'memory' };
  await stage.apply(
    stage.route('http2', nginx({ 'backend-protocol': 'GRPC' }), 'http2'),
    stage.route('cached', {}, 'cached'),
    plugin('cache', { type: 'proxy-cache', targets: { ingresses: ['cached'] }, config }),
  );
});
afterEach(() => app.hangUp());
afterAll(scope.close);

describe.each([
  ['TLS/1.2', { connection: 'keep-alive, Upgrade', upgrade: 'TLS/1.2' }],
  ['several', { connection: 'upgrade', upgrade: 'tls/1.3, TLS,, h2c-14, HTTP/2.0' }],
  ['h2c', { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAEAAEAA' }],
])('a request that offers %s', (name, offer) => {
  test('reaches an HTTP/2 backend', async () => {
    expect((await stage.get('/http2', offer)).text).toBe('2.0');
  });

  test('is served from the cache', async () => {
    const status = async () => (await stage.get(`/cached/${name}`, offer)).headers['apisix-cache-status'];
    await status();
    await expect.poll(status, { timeout: 1000 }).toBe('HIT');
  });

  test('reaches an application with its body, and without the offer', async () => {
    const options = { method: 'POST', headers: { ...offer, 'transfer-encoding': 'chunked' }, body: 'hi' };
    const ways = [
      [caller.outbound, 'http://echo/'],
      [caller.outbound, `http://127.0.0.1:${echo.app}/`],
      [echo.inbound, '/'],
    ];
    for (const [port, target] of ways) {
      const { headers, body } = (await send(port, target, options)).json();
      expect([headers.upgrade, headers['http2-settings'], body]).toEqual([undefined, undefined, 'hi']);
    }
  });
});

async function switchTo(offered, chosen) {
  const client = dialWire(caller.outbound);
  client.send(`POST / HTTP/1.1\r\nHost: app\r\nConnection: Upgrade\r\nUpgrade: ${offered}\r\n\r\n`);
  const served = await app.next();
  served.send(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${chosen}\r\n\r\n`);
  const answer = await client.until('\r\n\r\n');
  client.socket.end();
  return [/Upgrade: (.*)/.exec(served.request)[1], Number(answer.split(' ')[1])];
}

test.each(['websocket', 'SPDY/3.1', 'tcp', 'tls-tunnel'])('%s is passed on from among such offers', async (name) => {
  expect(await switchTo(`TLS/1.2, ${name}, h2c`, name)).toEqual([name, 101]);
});

test.each(['h2c', 'TLS/1.2, HTTP/1.1'])('a server cannot take a connection out of routing by %s', async (chosen) => {
  expect(await switchTo('websocket', chosen)).toEqual(['websocket', 502]);
});
