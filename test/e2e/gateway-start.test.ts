import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { afterAll, expect, test, vi } from 'vitest';
import { DataPlane } from '../../sidecar/data-plane/data-plane.js';
import { Gateway } from '../../sidecar/gateway/gateway.js';
import { authority } from '../support/certificates.js';
import { send } from '../support/http.js';
import { anyPort, LocalMesh } from '../support/in-process.js';
import { tlsSecret } from '../support/ingress/rig.js';
import { Mesh } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

test('--default-certificate serves a host that has none of its own', async () => {
  const ca = await authority('ca');
  const flags = ['--tls-listen', '127.0.0.1:0', '--default-certificate', 'default/any'];
  const gateway = await new Mesh(scope).gateway([tlsSecret('any', await ca.issue('other.test'))], { flags });
  const port = Number(gateway.bound['tls-listen'].split(':')[1]);
  const createConnection = () => connect({ host: '127.0.0.1', port, servername: 'other.test', ca: ca.cert });
  expect((await send(port, '/', { agent: undefined, createConnection })).status).toBe(404);
});

test('a gateway warns when its routes hold no Ingress', async () => {
  const gateway = await new Mesh(scope).gateway([]);
  expect((await gateway.process.printed(/^.*--routes holds no Ingress.*$/m))[0]).toContain('"level":"warn"');
});

test('a gateway that waits for the API server is alive, and not ready', async () => {
  const held = [];
  const apiServer = createServer(({ url }, response) => void (url.includes('watch=') || held.push(response)));
  const kubeconfig = join(scope.folder(), 'kubeconfig');
  const cluster = { server: `http://127.0.0.1:${await scope.listen(apiServer)}`, 'insecure-skip-tls-verify': true };
  const config = {
    'current-context': 'a',
    contexts: [{ name: 'a', context: { cluster: 'a', user: 'a' } }],
    clusters: [{ name: 'a', cluster }],
    users: [{ name: 'a', user: { token: 'none' } }],
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  const start = vi.spyOn(DataPlane.prototype, 'start');
  const options = { listen: anyPort, routes: { kubeconfig, ingressClasses: ['lanemesh'] } };
  const starting = Gateway.start({ ...(await new LocalMesh(scope).planeOptions()), ...options });

  await expect.poll(() => held.length).toBe(6);
  const { port } = start.mock.contexts[0].admin.address;
  expect((await send(port, '/healthz')).status).toBe(200);
  expect(await send(port, '/readyz')).toMatchObject({ status: 503, text: expect.stringContaining('API server') });
  const empty = JSON.stringify({ kind: 'List', metadata: { resourceVersion: '1' }, items: [] });
  for (const response of held) response.setHeader('content-type', 'application/json').end(empty);
  const gateway = await starting;
  scope.defer(() => gateway.stop());
  expect((await send(port, '/readyz')).status).toBe(200);
});
