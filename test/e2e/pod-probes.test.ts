import { createServer } from 'node:http';
import { Client, credentials, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { afterEach, expect, test } from 'vitest';
import { freePort } from '../../scripts/servers/loopback.js';
import { send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

const timeoutSeconds = 60;
const http = (port, path, more = {}) => ({ type: 'http', port, path, headers: [], timeoutSeconds, ...more });

async function sidecarWith(probes, options = {}) {
  const mesh = new LocalMesh(scope);
  const { admin } = await mesh.sidecar({ probes, ...options });
  const probe = async (name) => {
    const { status, text } = await send(admin, `/probes/${name}`);
    return `${status} ${text.trim()}`;
  };
  return { mesh, admin, probe };
}

test('HTTP and TCP probes report on the application, and only those configured exist', async () => {
  const seen = [];
  const server = createServer(({ url, headers }, response) => {
    seen.push(`${headers.host} ${url}`);
    if (url === '/moved') response.writeHead(302, { location: '/broken' }).end();
    else if (url !== '/silent') response.writeHead(url === '/broken' ? 500 : 200).end('private');
  });
  const port = await scope.listen(server);
  const { admin, probe } = await sidecarWith({
    ok: http(port, 'ok?deep=1', { headers: [['Host', 'shop.example.com']] }),
    moved: http(port, '/moved'),
    silent: http(port, '/silent', { timeoutSeconds: 0.05 }),
    tcp: { type: 'tcp', port, timeoutSeconds },
  });

  expect([await probe('ok'), await probe('tcp')]).toEqual(['200 ok', '200 ok']);
  expect(seen).toEqual(['shop.example.com /ok?deep=1']);
  expect(await probe('moved')).toBe('500 the application answered 500');
  expect(await probe('silent')).toMatch(/^504 .*did not answer within/);
  expect(await probe('other')).toMatch(/^404/);
  server.close();
  expect(await probe('tcp')).toBe('502 ECONNREFUSED');
  // The kubelet follows a redirect, and its event then names the closed port.
  const kubelet = { headers: { 'user-agent': 'kube-probe/1.34' } };
  expect(await send(admin, '/probes/ok', kubelet)).toMatchObject({
    status: 307,
    headers: { location: `http://127.0.0.1:${port}/ok?deep=1` },
  });
});

test('a gRPC probe passes only for SERVING', async () => {
  const long = 'x'.repeat(200);
  const same = (bytes) => bytes;
  const server = new Server();
  const check = ({ request }, answer) => {
    if (request.length === 0 || request.equals(Buffer.from([0x0a, 0xc8, 0x01, ...Buffer.from(long)])))
      answer(null, Buffer.from([8, 1]));
    else if (request.includes('down')) answer(null, Buffer.from([8, 2]));
    else answer({ code: status.NOT_FOUND });
  };
  server.register('/grpc.health.v1.Health/Check', check, same, same, 'unary');
  scope.defer(() => server.forceShutdown());
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  const grpc = (service) => ({ type: 'grpc', port, service, timeoutSeconds });
  const [upAlias, downAlias] = [await freePort(), await freePort()];
  const { probe } = await sidecarWith({
    whole: { ...grpc(''), alias: upAlias },
    long: grpc(long),
    down: { ...grpc('down'), alias: downAlias },
    unknown: grpc('who'),
  });
  const askAlias = (alias) => {
    const client = new Client(`127.0.0.1:${alias}`, credentials.createInsecure());
    scope.defer(() => client.close());
    return new Promise((resolve) =>
      client.makeUnaryRequest('/grpc.health.v1.Health/Check', same, same, Buffer.alloc(0), (error, answer) =>
        resolve(error?.details ?? [...answer]),
      ),
    );
  };
  expect(await askAlias(upAlias)).toEqual([8, 1]);
  expect(await askAlias(downAlias)).toContain('not SERVING');

  expect([await probe('whole'), await probe('long')]).toEqual(['200 ok', '200 ok']);
  expect(await probe('down')).toBe('503 the application is not SERVING');
  expect(await probe('unknown')).toContain('gRPC status 5');
  server.forceShutdown();
  await expect.poll(() => probe('whole')).toMatch(/^502/);
});

test('an instance is in the store only while it is ready, and leaves for good when its pod terminates', async () => {
  let health = 200;
  const port = await scope.listen(createServer((_, response) => response.writeHead(health).end()));
  const readiness = { successThreshold: 1, failureThreshold: 2 };
  const mesh = new LocalMesh(scope);
  const store = await mesh.store();
  const registered = async () => (await store.instances()).length;
  // It resolves on registration, which waits for the first probe.
  const starting = mesh.sidecar({ app: port, probes: { ready: http(port, '/', { readiness }) } });
  await expect.poll(() => mesh.planes.size).toBe(1);
  const admin = [...mesh.planes][0].admin.address.port;
  const probe = () => send(admin, '/probes/ready');

  expect((await send(admin, '/readyz')).status).toBe(503);
  expect(await registered()).toBe(0);
  await probe();
  const { inbound } = await starting;

  health = 503;
  await probe();
  expect((await send(admin, '/readyz')).status).toBe(200);
  await probe();
  await expect.poll(registered).toBe(0);
  health = 200;
  await probe();
  await expect.poll(registered).toBe(1);

  expect(await lanemesh(['pod-hook', 'leave', `--admin=127.0.0.1:${admin}`])).toMatchObject({ code: 0 });
  expect(await registered()).toBe(0);
  expect([(await probe()).status, (await send(inbound)).status, (await send(admin, '/readyz')).status]).toEqual([
    200, 200, 503,
  ]);
});
