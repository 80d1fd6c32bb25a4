import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { send } from '../support/http.js';
import { bin, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

test("the controller's admin port answers while the API server does not, and lets the process stop", async () => {
  const apiPort = await scope.listen(createServer((_, response) => response.writeHead(503).end()));
  const kubeconfig = join(scope.folder(), 'kubeconfig');
  const config = {
    clusters: [{ name: 'mock', cluster: { server: `http://127.0.0.1:${apiPort}`, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'mock', user: {} }],
    contexts: [{ name: 'mock', context: { cluster: 'mock', user: 'mock' } }],
    'current-context': 'mock',
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  const flags = {
    kubeconfig,
    store: `dir:${scope.folder()}`,
    image: 'lanemesh',
    webhook: '127.0.0.1:0',
    admin: '127.0.0.1:0',
    'drain-delay': '0',
  };
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  const controller = scope.start(process.execPath, [bin, 'controller', '--no-console', ...args]);
  const admin = Number((await controller.printed(/"admin":"127\.0\.0\.1:(\d+)"/))[1]);

  expect(await send(admin, '/healthz')).toMatchObject({ status: 200, text: 'ok\n' });
  expect(await send(admin, '/readyz')).toMatchObject({ status: 503, text: 'waiting for a certificate\n' });
  expect((await send(admin, '/metrics')).text).toMatch(
    /^lanemesh_controller_leader 0$.*^lanemesh_store_connected 1$/ms,
  );
  expect((await send(admin, '/config')).status).toBe(404);
  expect(await controller.stop()).toBe(0);
});
