import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { KubernetesApi } from '../../core/kubernetes/api.js';
import { apiPath } from '../../core/kubernetes/objects.js';
import { parseManifests } from '../../core/manifests/parse-manifests.js';
import { startKubernetes } from '../../scripts/servers/kubernetes.js';
import { ingressCases } from '../support/ingress/cases.js';
import { nginx, startRig } from '../support/ingress/rig.js';
import { root, Scope } from '../support/processes.js';

const scope = new Scope();
let cluster, api, rig;

const pathOf = ({ apiVersion, kind }, where) =>
  apiPath(apiVersion, kind.toLowerCase() + (kind.endsWith('s') ? 'es' : 's'), where);
const namespaces = new Set();

async function put(object) {
  const { namespace, name } = object.metadata;
  if (namespace && !namespaces.has(namespace)) {
    namespaces.add(namespace);
    await api.create(apiPath('v1', 'namespaces'), { metadata: { name: namespace } });
    await api.create(apiPath('v1', 'serviceaccounts', { namespace }), { metadata: { name: 'default' } });
  }
  const exists = await api.find(pathOf(object, { namespace, name }));
  await (exists
    ? api.replace(pathOf(object, { namespace, name }), object)
    : api.create(pathOf(object, { namespace }), object));
}

beforeAll(async () => {
  cluster = await startKubernetes({ controllers: [] });
  scope.defer(cluster.stop);
  api = KubernetesApi.load(cluster.kubeconfig);
  scope.defer(() => api.close());

  // The gateway has the permissions that it is installed with, and no more.
  const { manifests } = parseManifests(readFileSync(join(root, 'deploy/plain/lanemesh.yaml')), 'lanemesh.yaml');
  const own = manifests.filter(
    ({ kind, name }) => name === 'lanemesh-gateway' && kind !== 'Deployment' && kind !== 'PodDisruptionBudget',
  );
  for (const { object } of own) await put(object);
  const { namespace } = own.find(({ kind }) => kind === 'ServiceAccount');
  const account = apiPath('v1', 'serviceaccounts', { namespace, name: 'lanemesh-gateway' });
  const { status } = await api.create(`${account}/token`, { spec: { expirationSeconds: 36_000 } });
  const publishService = { namespace, name: 'lanemesh-gateway' };
  const routes = { kubeconfig: cluster.kubeconfigFor(status.token), ingressClasses: ['lanemesh'], publishService };
  // An IPv4 slice may not hold a loopback address, which is where the backends are.
  rig = { ...(await startRig(scope, { routes, addressType: 'FQDN', put })), publishService };
});
afterAll(scope.close);

ingressCases(() => rig.stage());

test('only Ingresses of its class are served, and those with none once its class is the default', async () => {
  const t = rig.stage();
  await t.service('a');
  const route = (name, annotations, ingressClassName) =>
    t.ingress(name, annotations, { path: `/${name}`, to: 'a', ingressClassName });
  for (const other of [route('other', {}, 'nginx'), route('none', {}, undefined)]) {
    await put({ ...other, metadata: { ...other.metadata, namespace: t.namespace } });
  }
  await t.apply(route('legacy', { 'kubernetes.io/ingress.class': 'lanemesh' }, undefined));
  expect([await t.who('/legacy'), await t.who('/other'), await t.who('/none')]).toEqual(['a', 404, 404]);

  const metadata = { name: 'lanemesh', annotations: { 'ingressclass.kubernetes.io/is-default-class': 'true' } };
  await put({
    apiVersion: 'networking.k8s.io/v1',
    kind: 'IngressClass',
    metadata,
    spec: { controller: 'lanemesh.io/gateway' },
  });
  await expect.poll(() => t.who('/none')).toBe('a');
  await api.delete(apiPath('networking.k8s.io/v1', 'ingresses', { namespace: t.namespace, name: 'legacy' }));
  await expect.poll(() => t.who('/legacy')).toBe(404);
});

test("an Ingress gets the gateway's address in its status, and an event for its mistake", async () => {
  const t = rig.stage();
  const { namespace } = t;
  await t.apply(t.ingress('a', nginx({ 'server-snippet': 'gzip on;' })));
  const loadBalancer = { ingress: [{ hostname: 'edge.test' }] };
  const service = apiPath('v1', 'services', rig.publishService);
  await api.patch(service, { spec: { type: 'LoadBalancer' } });
  await api.patchStatus(service, { loadBalancer });
  const ingress = () => api.get(apiPath('networking.k8s.io/v1', 'ingresses', { namespace, name: 'a' }));
  await expect.poll(async () => (await ingress()).status).toEqual({ loadBalancer });
  await expect
    .poll(async () => (await api.get(apiPath('v1', 'events', { namespace }))).items)
    .toMatchObject([
      {
        type: 'Warning',
        involvedObject: { kind: 'Ingress', name: 'a' },
        message: expect.stringMatching(/server-snippet.*; use /),
      },
    ]);

  await api.patch(apiPath('networking.k8s.io/v1', 'ingresses', { namespace, name: 'a' }), {
    spec: { ingressClassName: 'nginx' },
  });
  await expect.poll(async () => (await ingress()).status).toEqual({ loadBalancer: {} });
});

test('an endpoint whose pod is not known yet gets no request, since its tag is not known either', async () => {
  const t = rig.stage();
  await t.service('a', [{ name: 'a', labels: { app: 'a' } }]);
  await t.apply(t.ingress('a'));
  expect(await t.who()).toBe('a');
  await api.delete(apiPath('v1', 'pods', { namespace: t.namespace }));
  await expect.poll(t.who).toBe(503);
});

test('routes stay while the API server is away, and follow it again afterwards', async () => {
  const t = rig.stage();
  await t.service('a');
  await t.apply(t.ingress('a', {}, { path: '/old' }));
  await cluster.killApiServer();
  expect(await t.who('/old')).toBe('a');
  await cluster.restartApiServer();
  await t.apply(t.ingress('a', {}, { path: '/new' }));
  expect([await t.who('/old'), await t.who('/new')]).toEqual([404, 'a']);
});
