// Real proxies that bring lanes on and off in steps, and --wait.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openStore } from '../../core/store/open-store.js';
import { sumMetrics } from '../../sidecar/gateway/workers/sum-metrics.js';
import { echoServer, metricSum, send } from '../support/http.js';
import { asYaml, ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
const mesh = new Mesh(scope);
const resources = [
  laneGroup('g', { services: ['s'] }),
  lane('gray', { group: 'g', match: onHeader('canary', 'gray') }),
];
let gateway, base;

beforeAll(async () => {
  const env = { LANEMESH_LANE_SPREAD: undefined, LANEMESH_LANE_DRAIN: '1s' };
  const instance = async (tag) => mesh.sidecar({ service: 's', tag, app: await scope.listen(echoServer(tag)), env });
  [gateway, base] = await Promise.all([
    mesh.gateway([ingress('web', { '/': 's' })], { env }),
    instance(''),
    instance('gray'),
  ]);
  await mesh.settled();
});
afterAll(scope.close);

const atGateway = async () => (await send(gateway.port, '/', { headers: { canary: 'gray' } })).json().name;
const inside = async () => (await send(base.outbound, 'http://s/', { headers: { 'x-mse-tag': 'gray' } })).json().name;

test('the first request after apply --wait or delete --wait meets the change', async () => {
  await mesh.run(['apply', '-f', '-', '--wait'], { input: asYaml(resources) });
  expect([await atGateway(), await inside()]).toEqual(['gray', 'gray']);
  await mesh.run(['delete', 'lane', 'gray', '--wait']);
  expect([await atGateway(), await inside()]).toEqual(['', '']);
});

test('a sidecar that starts while a lane goes off serves the requests that are in it', async () => {
  const own = new Mesh(scope);
  await own.apply(...resources);
  await own.run(['delete', 'lane', 'gray']);
  const flags = ['--lane-drain', '1h', '--state-dir', scope.folder()];
  const gray = await own.sidecar({ service: 's', tag: 'gray', app: await scope.listen(echoServer('gray')), flags });
  const call = async () => (await send(gray.outbound, 'http://s/', { headers: { 'x-mse-tag': 'gray' } })).text;
  await expect.poll(call).toContain('"name":"gray"');
});

test('--wait fails for a proxy that cannot be seen, and names it', async () => {
  const store = await openStore(mesh.store);
  scope.defer(() => store.close());
  const instance = { namespace: 'default', service: 'hidden', host: '127.0.0.1', port: 9, tag: '', weight: 1 };
  await store.register({ ...instance, healthy: true, sidecar: { id: '1' } });
  const args = ['apply', '-f', '-', '--wait', '--timeout', '1s', '--store', mesh.store];
  const { code, stdout, stderr } = await lanemesh(args, { input: asYaml(resources) });
  expect([code, stdout]).toEqual([1, 'lanegroup/g unchanged\nlane/gray created\n']);
  expect(stderr).toContain(
    'lane/gray: cannot read the metrics of the sidecar of hidden at 127.0.0.1:9 (it registered no admin address)',
  );
});

test('a gateway whose workers disagree reports the revision of neither', async () => {
  const page = await gateway.metrics();
  const other = page.replace(/^lanemesh_config_revision .*$/m, 'lanemesh_config_revision 7');
  const revision = (...pages) => metricSum(sumMetrics(pages), 'lanemesh_config_revision');
  expect([revision(other, other), revision(page, other), revision(page, other, other)]).toEqual([7, 0, 0]);
});
