import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../../controller/operator/self-signed.js';
import { openStore } from '../../core/store/open-store.js';
import { plainFile, renderChart } from '../../scripts/render-chart.js';
import { send } from '../support/http.js';
import { laneOf, manifestOf } from '../support/lane-objects.js';
import { chart, clusterForFile, eventually, installChart, SYSTEM, until } from './kubernetes/cluster.js';
import { namespaceOf, podOf } from './kubernetes/manifests.js';

const NAME = 'lanemesh-controller';
const HOSTNAME = `${NAME}.${SYSTEM}.svc`;
const SECRET = `/api/v1/namespaces/${SYSTEM}/secrets/${NAME}`;
const WEBHOOKS = `/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/${NAME}`;
const gray = { 'alicloud.service.tag': 'gray' };
const cluster = clusterForFile({ prepare });
let store;

const install = (...values) => installChart(cluster, ...values);
const controllers = (count = 2) => cluster.ready(SYSTEM, count, { 'app.kubernetes.io/name': NAME });
const scale = (count) => cluster.kubectl(['-n', SYSTEM, 'scale', `deployment/${NAME}`, `--replicas=${count}`]);
const lane = (name, spec = {}, namespace?) => manifestOf('Lane', name, { group: 'shop', ...spec }, namespace);
const stored = async (name, namespace = 'default') =>
  (await store.read('resources')).find(({ metadata }) => metadata.name === name && metadata.namespace === namespace);
const status = async (name) =>
  (await cluster.api.get(`/apis/lanemesh.io/v1alpha1/namespaces/default/lanes/${name}`)).status?.conditions[1];
const encode = (text) => Buffer.from(text).toString('base64');

/** What kubectl prints for a pod that is never stored: the pod, warnings, or the refusal. */
function admit(labels, { namespace = 'default', ...spec } = {}) {
  const pod = podOf('p', { app: 'p', ...labels }, { name: 'app', image: 'none', ports: [{ containerPort: 80 }] }, spec);
  return cluster.apply(pod, '-n', namespace, '--dry-run=server', '-o', 'yaml').catch(({ message }) => message);
}

async function certificateOf({ ip }) {
  const socket = connect({ socket: await cluster.network.connect(9443, ip), rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const { fingerprint256 } = socket.getPeerX509Certificate();
  socket.destroy();
  return fingerprint256;
}

async function expectServed(pods, cert) {
  const { fingerprint256 } = new X509Certificate(cert);
  await eventually(() => Promise.all(pods.map(certificateOf))).toEqual(pods.map(() => fingerprint256));
}

async function expectSameProcesses(pods) {
  const idOf = ({ containers }) => containers.controller.containerID;
  expect((await controllers()).map(idOf)).toEqual(pods.map(idOf));
}

const certInSecret = async () => Buffer.from((await cluster.api.get(SECRET)).data['tls.crt'], 'base64').toString();

async function prepare() {
  await install();
  const port = await cluster.network.expose(8848, await cluster.clusterIP(SYSTEM, 'lanemesh-nacos'), [1000]);
  store = await openStore(`nacos://127.0.0.1:${port}`);
  cluster.scope.defer(() => store.close());
  await cluster.apply([namespaceOf('meshed', { 'lanemesh.io/inject': 'enabled' }), namespaceOf('other')]);
  await until(async () => expect(await admit({}, { namespace: 'meshed' })).toContain('lanemesh-sidecar'));
}

describe('the chart', () => {
  test('refuses a misspelt value, and an installation with no store', async () => {
    await expect(install('controller.replica=3')).rejects.toThrow('replica');
    await expect(cluster.helm(['template', chart])).rejects.toThrow('set store.url');
  });

  test('chooses the classic sidecar before Kubernetes 1.29', async () => {
    const render = (version) =>
      cluster.helm(['template', chart, '--set=nacos.enabled=true', `--kube-version=${version}`]);
    expect(await render('1.28.9-aliyun.1')).toContain('--classic-sidecar');
    expect(await render('1.29.0-eks.1')).not.toContain('--classic-sidecar');
  });

  test("hands the store's login Secret to the controller, the gateway and the injector", async () => {
    const rendered = await cluster.helm(['template', chart, '--set=nacos.enabled=true,store.loginSecret=login']);
    expect(rendered.match(/secretRef: { name: "login" }/g)).toHaveLength(2);
    expect(rendered).toContain('--sidecar-env-secret=login');
  });

  test('is the same as the plain YAML, which the API server accepts', async () => {
    expect(readFileSync(plainFile, 'utf8'), 'run node scripts/render-chart.js').toBe(await renderChart());
    await cluster.kubectl(['apply', '--dry-run=server', '-f', dirname(plainFile)]);
  });

  test("gives the controller no other Secret, and no other's webhooks", async () => {
    const may = (...what) =>
      cluster.kubectl(['auth', 'can-i', `--as=system:serviceaccount:${SYSTEM}:${NAME}`, '-n', SYSTEM, ...what]).then(
        () => true,
        () => false,
      );
    expect(await may('get', `secret/${NAME}`)).toBe(true);
    expect([await may('list', 'secrets'), await may('patch', 'mutatingwebhookconfigurations/other')]).toEqual([
      false,
      false,
    ]);
  });
});

describe('pods', () => {
  test.each([
    [{ 'lanemesh.io/inject': 'enabled' }],
    [{ msePilotAutoEnable: 'on' }],
    [gray],
    [{ ...gray, msePilotAutoEnable: 'on' }],
  ])('with %j get one sidecar', async (labels) =>
    expect((await admit(labels)).match(/name: lanemesh-sidecar/g)).toHaveLength(1),
  );

  test.each([
    [{}, {}, ''],
    [{ 'lanemesh.io/inject': 'disabled' }, { namespace: 'meshed' }, 'opts out'],
    [{ msePilotAutoEnable: 'off' }, { namespace: 'meshed' }, 'opts out'],
    [{ ...gray, msePilotAutoEnable: 'off' }, {}, 'opts out'],
    [gray, { hostNetwork: true }, 'hostNetwork'],
    [gray, { namespace: 'kube-system' }, 'system namespace'],
  ])('with %j and %j get none', async (labels, more, reason) => {
    const printed = await admit(labels, more);
    expect(printed).toContain('kind: Pod');
    expect(printed).not.toContain('lanemesh-sidecar');
    expect(/Warning: .*/.exec(printed)?.[0] ?? '').toEqual(reason && expect.stringContaining(reason));
  });

  test("in MSE's older form, with annotations, get one", async () => {
    expect(await admit({}, { annotations: gray })).toContain('--tag=gray');
    expect(await admit({}, { annotations: { msePilotAutoEnable: 'on' } })).toContain('name: lanemesh-agent');
    expect(await admit({}, { annotations: { 'alicloud.service.tag': 'base' } })).not.toContain('lanemesh-sidecar');
  });

  test("beside MSE get one only by Lanemesh's own label", async () => {
    const mse = { ...gray, msePilotAutoEnable: 'on' };
    await install('injector.besideMse=true');
    await controllers();
    await eventually(() => admit(mse)).toMatch(/^(?![^]*lanemesh-sidecar)[^]*kind: Pod/);
    await eventually(() => admit({ ...mse, 'lanemesh.io/inject': 'enabled' })).toContain('lanemesh-sidecar');
    expect(await admit(gray, { namespace: 'meshed' })).toContain('lanemesh-sidecar');
    expect(await admit({}, { annotations: gray })).not.toContain('lanemesh-sidecar');
    await install('injector.besideMse=false');
    await controllers();
    await eventually(() => admit(mse)).toContain('lanemesh-sidecar');
  });

  test('with a wrong annotation are refused', async () => {
    expect(await admit(gray, { annotations: { 'lanemesh.io/cpu-limit': 'lots' } })).toContain(
      '"lots" is not an amount of CPU',
    );
  });
});

describe('resources', () => {
  test.each([
    [lane('bad', { ratio: 130 }), 'spec.ratio: must be at most 100'],
    [lane('bad', { ration: 30 }), 'did you mean "ratio"'],
    [lane('bad', { match: { all: [{ header: 'a', regex: '(?=x)' }] } }), 'RE2 has no look-around'],
    [lane('base'), 'reserved for untagged instances'],
    [manifestOf('Plugin', 'bad', { type: 'nonesuch' }), 'spec.type'],
  ])('that lanemesh validate refuses are refused: %#', async (object, message) => {
    await expect(cluster.apply(object)).rejects.toThrow(message);
  });

  test('are understood as people type them, and say what they lack', async () => {
    const input = `apiVersion: lanemesh.io/v1alpha1
kind: Lane
metadata: {name: gray}
spec: {group: shop, enabled: yes, priority: "2", ratio: 30%, routes: [{pathPrefix: /a, ratio: "12.5"}], match: {any: [{header: v, equals: 2}]}}`;
    const printed = await cluster.kubectlOutput(['apply', '-f', '-'], { input });
    expect(printed).toContain('Warning: spec.group: there is no LaneGroup "shop"');
    expect(printed).toContain('arrived as "2"');
    await eventually(() => stored('gray')).toMatchObject({
      metadata: { managedBy: 'kubernetes' },
      spec: { priority: 2, ratio: 30, routes: [{ ratio: 12.5 }], match: { any: [{ equals: '2' }] } },
    });
    await eventually(() => status('gray')).toMatchObject({ type: 'Ready', status: 'False', reason: 'MissingGroup' });

    await cluster.apply(manifestOf('LaneGroup', 'shop', { services: ['a'] }));
    await eventually(() => status('gray')).toMatchObject({ reason: 'NoInstances' });
    expect(await cluster.kubectl(['describe', 'ln', 'gray'])).toMatch(
      /Events:[^]*MissingGroup[^]*with the tag gray|Events:[^]*with the tag gray[^]*MissingGroup/,
    );
    await store.register({
      namespace: 'default',
      service: 'a',
      host: '10.77.9.9',
      port: 80,
      tag: 'gray',
      weight: 1,
      healthy: true,
    });
    await eventually(() => status('gray')).toMatchObject({ status: 'True' });
  });

  test('may not take more than 100% together, even in one file', async () => {
    await expect(cluster.apply([lane('one', { ratio: 50 }), lane('two', { ratio: 50 })])).rejects.toThrow(
      'the most is 100',
    );
  });

  test('of one name in two namespaces are both published', async () => {
    await cluster.apply(lane('gray', { ratio: 1 }, 'other'));
    await eventually(() => stored('gray', 'other')).toMatchObject({ spec: { ratio: 1 } });
    expect(await stored('gray')).toMatchObject({ spec: { ratio: 30 } });
  });

  test('are put back when the store loses them, and those from lanemesh apply stay', async () => {
    await store.update('resources', () => [laneOf('manual')]);
    await eventually(() => stored('gray')).toBeDefined();
    expect(await stored('manual')).toEqual(laneOf('manual'));
  });
});

describe('the console', () => {
  const inShop = (...args) => cluster.kubectl(['-n', 'console', ...args]);
  const object = () => cluster.api.get('/apis/lanemesh.io/v1alpha1/namespaces/console/lanes/next');

  test('needs the token that the replicas agreed on, writes Lanes, and its rollout is steered with kubectl', async () => {
    await cluster.apply([namespaceOf('console'), manifestOf('LaneGroup', 'shop', { services: ['a'] }, 'console')]);
    const secret = () => cluster.api.get(`/api/v1/namespaces/${SYSTEM}/secrets/lanemesh-console`);
    await eventually(async () => (await secret()).data?.token).toBeDefined();
    const authorization = `Bearer ${Buffer.from((await secret()).data.token, 'base64')}`;
    const ports = await Promise.all((await controllers()).map(({ ip }) => cluster.network.expose(15080, ip)));
    for (const port of ports) {
      await eventually(async () => (await send(port, '/api/overview', { headers: { authorization } })).text).toContain(
        '"namespace":"console"',
      );
      expect([(await send(port, '/api/overview')).status, (await send(port, '/console.js')).status]).toEqual([
        401, 200,
      ]);
    }
    const post = async (path, fields) => {
      const headers = { authorization, 'content-type': 'application/json' };
      const body = JSON.stringify({ namespace: 'console', name: 'next', ...fields });
      return (await send(ports[0], `/api/lane/${path}`, { method: 'POST', headers, body })).text;
    };

    const rollout = { steps: [10, 50].map((ratio) => ({ ratio, duration: '1h' })) };
    expect(await post('save', { yaml: JSON.stringify(lane('next', { rollout }, 'console')) })).toBe('{}');
    await eventually(() => inShop('get', 'lanes')).toMatch(/ROLLOUT.*\nnext .* true +10% +0 +Holding 1\/2/);
    await inShop('annotate', 'lane', 'next', 'lanemesh.io/rollout=promote');
    await eventually(() => inShop('get', 'lanes')).toMatch(/ true +50% +0 +Holding 2\/2/);
    await inShop('annotate', 'lane', 'next', 'lanemesh.io/rollout=abort');
    await eventually(() => inShop('get', 'lanes')).toMatch(/ false .* RolledBack 2\/2 +RolledBack/);
    expect((await object()).metadata.generation).toBe(1);

    await store.update('rollouts', () => []);
    await eventually(() => store.read('rollouts')).toMatchObject([{ phase: 'RolledBack', step: 1 }]);

    await eventually(() => post('enable', { enabled: false })).toBe('{}');
    expect((await object()).spec).toMatchObject({ enabled: false, rollout });

    const declared = lane('next', { rollout }, 'console');
    declared.metadata.annotations = { 'lanemesh.io/rollout': 'retry' };
    await cluster.apply(declared);
    await eventually(() => inShop('describe', 'lane', 'next')).toContain('is ignored in a manifest');
    expect((await object()).status.rollout).toBe('RolledBack 2/2');

    expect(await post('delete', {})).toBe('{}');
    await eventually(() => store.read('rollouts')).toEqual([]);
  });
});

describe('certificates', () => {
  test('are the same on both replicas, and renewed without a restart or a refusal', async () => {
    const pods = await controllers();
    await expectServed(pods, await certInSecret());

    const old = await selfSigned(HOSTNAME, 3_600_000);
    await cluster.api.patch(SECRET, {
      data: { 'tls.crt': encode(old.cert), 'tls.key': encode(old.key), 'ca.crt': encode(old.cert) },
    });
    await eventually(certInSecret).not.toBe(old.cert);
    expect(await admit(gray)).toContain('lanemesh-sidecar');
    await expectServed(pods, await certInSecret());
    await expectSameProcesses(pods);
  });

  test('are trusted again after the caBundle is lost, and outlast an upgrade', async () => {
    const [cert, before] = [await certInSecret(), await cluster.api.get(WEBHOOKS)];
    await cluster.api.patch(WEBHOOKS, [{ op: 'remove', path: '/webhooks/0/clientConfig/caBundle' }]);
    await eventually(async () => (await cluster.api.get(WEBHOOKS)).webhooks).toEqual(before.webhooks);
    await install('injector.basePodsFailurePolicy=Fail');
    expect(await certInSecret()).toBe(cert);
  });
});

describe('faults', () => {
  test('the controller outlasts the API server, whose restart expires its watches', async () => {
    const pods = await controllers();
    await cluster.restartApiServer();
    await eventually(() => cluster.apply(lane('later')).catch(String)).toMatch(/created|unchanged/);
    await eventually(() => stored('later')).toBeDefined();
    await expectSameProcesses(pods);
  });

  test('the other replica takes over from a leader that froze', async () => {
    const pods = await controllers();
    const leads = async (pod) =>
      /"(?:no longer )?leading"(?![^]*leading")/.exec(await cluster.logs(pod, 'controller'))?.[0] === '"leading"';
    await eventually(async () => (await Promise.all(pods.map(leads))).toSorted()).toEqual([false, true]);
    const [leader, other] = (await leads(pods[0])) ? pods : pods.toReversed();
    await cluster.signal(leader, 'controller', 'SIGSTOP');
    await cluster.kubectl(['delete', 'lane', 'later']);
    await eventually(() => stored('later')).toBeUndefined();
    await cluster.signal(leader, 'controller', 'SIGCONT');
    await eventually(() => Promise.all([leader, other].map(leads))).toEqual([false, true]);
  });

  test('with no controller, only pods that need a sidecar wait; and deletions are caught up with', async () => {
    const pods = await controllers();
    const records = await Promise.all(pods.map(cluster.keepRecord));
    await scale(0);
    for (const ended of records) expect((await ended()).containers.controller.state.terminated.exitCode).toBe(0);
    expect(await admit(gray)).toContain('failed calling webhook');
    expect(await admit({})).toContain('kind: Pod');
    expect(await admit({ 'lanemesh.io/inject': 'disabled' }, { namespace: 'meshed' })).toContain('kind: Pod');
    expect(await admit(gray, { namespace: 'kube-system' })).toContain('kind: Pod');

    await cluster.kubectl(['delete', 'lane', 'gray']);
    expect(await stored('gray')).toBeDefined();
    await scale(2);
    await eventually(() => stored('gray')).toBeUndefined();
    expect([await stored('gray', 'other'), await stored('manual')]).not.toContain(undefined);
  });

  test('a certificate from cert-manager, which the test plays, is served and reloaded', async () => {
    const rendered = await cluster.helm([
      'template',
      chart,
      '-n',
      SYSTEM,
      '--set=nacos.enabled=true,controller.certManager.enabled=true',
    ]);
    expect(rendered).toContain(`cert-manager.io/inject-ca-from: ${SYSTEM}/${NAME}`);
    expect(rendered).toContain(`dnsNames: [${HOSTNAME}]`);
    const own = rendered.split('\n---\n').filter((text) => /templates\/controller(?:-rbac)?\.yaml/.test(text));
    await cluster.kubectl(['apply', '-f', '-'], { input: own.join('\n---\n') });
    await cluster.kubectl(['-n', SYSTEM, 'rollout', 'status', `deployment/${NAME}`]);

    // So short-lived that the controller would replace one of its own.
    const { cert, key } = await selfSigned(HOSTNAME, 3_600_000);
    await cluster.api.patch(SECRET, { data: { 'tls.crt': encode(cert), 'tls.key': encode(key), 'ca.crt': null } });
    await expectServed(await controllers(), cert);
  });
});
