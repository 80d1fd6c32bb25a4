// The dashboard's queries and the alert rules, on a real Prometheus that scrapes real sidecars and a real gateway.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { freePort } from '../../scripts/servers/loopback.js';
import { answers, requireTool, runProgram, startProgram } from '../../scripts/servers/program.js';
import { send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { groupOf, laneOf } from '../support/lane-objects.js';
import { ingress, Mesh, onHeader } from '../support/mesh.js';
import { root, Scope } from '../support/processes.js';

const folder = join(root, 'deploy/monitoring');
const rules = readFileSync(join(folder, 'alerts.yaml'), 'utf8');
const dashboard = JSON.parse(readFileSync(join(folder, 'dashboard.json'), 'utf8'));
const scope = new Scope();
const mesh = new LocalMesh(scope);
const resources = [
  groupOf('shop', { services: ['a', 'b', 'nobody'] }),
  laneOf('gray', { match: onHeader('canary', 'gray') }),
];
const faults = { errors: false, slow: false, dropped: false, nobody: false };
let port, b;

const api = async (path, query = {}) => (await send(port, `/api/v1/${path}?${new URLSearchParams(query)}`)).json();
const values = async (query) => (await api('query', { query })).data.result.map(({ value }) => Number(value[1]));
const firing = async (name) =>
  (await api('alerts')).data.alerts.filter(({ labels, state }) => labels.alertname === name && state === 'firing');
const eventually = (look) => expect.poll(look, { timeout: 180_000, interval: 500 });

beforeAll(async () => {
  const relay = createServer(async ({ headers: { baggage } }, response) => {
    const headers = { host: 'b', ...(baggage && !faults.dropped && { baggage }) };
    response.writeHead((await send(a.outbound, 'http://b/', { headers }).catch(() => ({ status: 502 }))).status).end();
  });
  const newVersion = createServer((_, response) => {
    setTimeout(() => response.writeHead(faults.errors ? 500 : 200).end(), faults.slow ? 3000 : 0);
  });
  const a = await mesh.serve(relay, { service: 'a' });
  b = await mesh.serve(
    createServer((_, response) => response.end()),
    { service: 'b' },
  );
  const gray = await mesh.serve(newVersion, { service: 'b', tag: 'gray' });
  await mesh.setResources(...resources);
  const gateway = await new Mesh(scope, mesh.url).gateway([ingress('shop', { '/a': 'a', '/nobody': 'nobody' })]);

  const visit = (path, headers = {}) => void send(gateway.port, path, { headers }).catch(() => undefined);
  const timer = setInterval(() => {
    visit('/a');
    visit('/a', { canary: 'gray' });
    if (faults.nobody) visit('/nobody');
  }, 200);
  scope.defer(() => clearInterval(timer));

  // The rules as they are shipped, but for their times.
  const dir = scope.folder();
  writeFileSync(join(dir, 'rules.yaml'), rules.replaceAll('[5m]', '[10s]').replace(/for: \d+m/g, 'for: 3s'));
  const targets = [a, b, gray, gateway].map(({ admin }) => `127.0.0.1:${admin}`);
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: ['rules.yaml'],
    scrape_configs: [{ job_name: 'lanemesh', honor_labels: true, static_configs: [{ targets }] }],
  };
  writeFileSync(join(dir, 'prometheus.yaml'), JSON.stringify(config));
  port = await freePort();
  const prometheus = startProgram(requireTool('prometheus', 'prometheus'), [
    `--config.file=${join(dir, 'prometheus.yaml')}`,
    `--storage.tsdb.path=${join(dir, 'data')}`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]);
  scope.defer(() => prometheus.stop());
  await prometheus.until(() => answers(`http://127.0.0.1:${port}/-/ready`));
});
afterAll(scope.close);

test('promtool accepts the rules as they are shipped', async () => {
  const printed = await runProgram(requireTool('promtool', 'prometheus'), [
    'check',
    'rules',
    join(folder, 'alerts.yaml'),
  ]);
  expect(printed).toContain(`${parse(rules).groups[0].rules.length} rules found`);
});

test('a sound mesh raises no alert', async () => {
  await eventually(() => values('count(count_over_time(lanemesh:served:rate5m[1m]) > 8)')).toEqual([4]);
  await eventually(async () => (await api('alerts')).data.alerts).toEqual([]);
});

test.each([
  ['LanemeshLaneErrors', 'errors', { service: 'b', lane: 'gray' }],
  ['LanemeshLaneSlow', 'slow', { service: 'b', lane: 'gray' }],
  ['LanemeshLaneDropped', 'dropped', { service: 'a' }],
  ['LanemeshNoInstance', 'nobody', { service: 'nobody', lane: 'base' }],
])('%s fires on its fault', async (name, fault, labels) => {
  faults[fault] = true;
  await eventually(async () => (await firing(name)).map((alert) => alert.labels)).toContainEqual(
    expect.objectContaining(labels),
  );
  faults[fault] = false;
});

test('every query of the dashboard gives figures', async () => {
  const filled = (query) => query.replaceAll('$__rate_interval', '10m').replace(/\$namespace|\$service/g, '.+');
  for (const { title, targets } of dashboard.panels) {
    for (const { expr } of targets) {
      const most = Math.max(...(await values(filled(expr))).filter(Number.isFinite));
      expect(Math.sign(most), title).toBe(title === 'Cut off from the store' ? 0 : 1);
    }
  }
  for (const { query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
    const [, series, label] = /^label_values\((.+), (\w+)\)$/.exec(filled(query));
    expect((await api(`label/${label}/values`, { 'match[]': series })).data).not.toEqual([]);
  }
});

test('LanemeshStaleConfiguration fires when a sidecar misses a change', async () => {
  b.sidecar.plane.catalog.document = () => undefined;
  mesh.planes.delete(b.sidecar.plane);
  await mesh.setResources(...resources, laneOf('blue'));
  await eventually(() => firing('LanemeshStaleConfiguration')).toHaveLength(1);
});

test('LanemeshStoreUnreachable fires when the store goes', async () => {
  const path = mesh.url.slice('dir:'.length);
  // A folder that is merely deleted is made again.
  await vi.waitFor(() => {
    rmSync(path, { recursive: true });
    writeFileSync(path, '');
  });
  await eventually(() => firing('LanemeshStoreUnreachable')).toHaveLength(4);
});
