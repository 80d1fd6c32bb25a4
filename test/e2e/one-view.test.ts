// Real routing, a Lane's status, the doctor, `status` and `explain` must agree on which instances serve.
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openStore } from '../../core/store/open-store.js';
import { eventually } from '../support/eventually.js';
import { send } from '../support/http.js';
import { manifestOf } from '../support/lane-objects.js';
import { Mesh } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';
import { publishCluster } from '../support/published-cluster.js';
import { instance } from '../support/store-contract.js';

const scope = new Scope();
const mesh = new Mesh(scope);
const clusterObjects = [];
let store, caller, statusOf, findings, groups;
let lastHost = 1;

/** An application on a loopback address of its own, as a pod has. It answers with its tag. */
async function application(tag, port = 0) {
  const host = `127.0.0.${++lastHost}`;
  const server = createServer((_, response) => response.end(tag || 'base'));
  await new Promise((resolve) => server.listen(port, host, resolve));
  scope.defer(() => server.close().closeAllConnections());
  return { host, port: server.address().port, tag };
}

async function injected(service, tag, { port = 0, flags = [] } = {}) {
  const app = await application(tag, port);
  const addresses = ['--app', `${app.host}:${app.port}`, '--inbound', `${app.host}:0`];
  await mesh.sidecar({ service, tag, app: app.port, flags: [...addresses, ...flags] });
  return app;
}

async function registered(service, tag, fields = {}) {
  await store.register(instance({ service, ...(await application(tag)), ...fields }));
}

/** A Service on port 80 that selects `pods`, whose own service name is `podService`. */
function kubernetesService(name, podService, pods) {
  const metadata = (own, labels = {}) => ({ namespace: 'default', name: own, labels });
  const ports = [{ name: 'http', port: 80 }];
  clusterObjects.push({ kind: 'Service', metadata: metadata(name), spec: { selector: { app: podService }, ports } });
  for (const { host, port, tag, ready = true } of pods) {
    clusterObjects.push(
      {
        kind: 'Pod',
        metadata: metadata(host, { app: podService, 'alicloud.service.tag': tag }),
        spec: { containers: [] },
        status: { podIPs: [{ ip: host }] },
      },
      {
        kind: 'EndpointSlice',
        metadata: metadata(host, { 'kubernetes.io/service-name': name }),
        addressType: 'IPv4',
        ports: [{ name: 'http', port }],
        endpoints: [{ addresses: [host], conditions: { ready }, targetRef: { name: host } }],
      },
    );
  }
}

/** Each has a group and a gray lane under its `name`. `base` and `gray` are how many instances of each should serve. */
const cases = [
  {
    name: 'plain-base',
    what: 'base pods with no sidecar beside an injected gray pod',
    base: 1,
    gray: 1,
    async start(name) {
      kubernetesService(name, name, [await application(''), await injected(name, 'gray')]);
    },
  },
  {
    name: 'weightless',
    what: 'a lane whose only instance has weight 0',
    base: 1,
    gray: 0,
    why: 'has weight 0',
    async start(name) {
      await registered(name, '');
      await injected(name, 'gray', { flags: ['--weight', '0'] });
    },
  },
  {
    name: 'weightless-base',
    what: 'a base whose only instance has weight 0',
    base: 0,
    gray: 1,
    why: 'has weight 0',
    async start(name) {
      await registered(name, '', { weight: 0 });
      await registered(name, 'gray');
    },
  },
  {
    name: 'unhealthy',
    what: 'a lane whose only instance is unhealthy',
    base: 1,
    gray: 0,
    why: 'is not healthy',
    async start(name) {
      await registered(name, '');
      await registered(name, 'gray', { healthy: false });
    },
  },
  {
    name: 'unready',
    what: 'a gray pod that is not ready, though its sidecar has registered',
    base: 1,
    gray: 0,
    why: 'is not healthy',
    async start(name) {
      kubernetesService(name, name, [await application(''), { ...(await injected(name, 'gray')), ready: false }]);
    },
  },
  {
    name: 'missed',
    what: "a gray Deployment that the Service's selector misses",
    base: 1,
    gray: 1,
    async start(name) {
      const base = await application('');
      await injected(name, 'gray', { port: base.port });
      kubernetesService(name, name, [base]);
    },
  },
  {
    name: 'out-of-reach',
    what: 'a gray Deployment that the selector misses, under a name that no selected pod has',
    base: 1,
    gray: 0,
    why: 'is not behind the Kubernetes Service',
    async start(name) {
      await registered(name, 'gray');
      kubernetesService(name, 'another-name', [await application('')]);
    },
  },
  {
    name: 'pod-name',
    what: "a group that lists the pods' name, and not the Service's",
    called: 'pod-name-service',
    base: 1,
    gray: 1,
    async start(name) {
      kubernetesService('pod-name-service', name, [await application(''), await injected(name, 'gray')]);
    },
  },
  {
    name: 'second-name',
    what: 'a group that lists the name that an application registered for itself',
    listed: 'sc-Second',
    base: 1,
    gray: 1,
    async start(name) {
      await registered('sc-Second', '', { application: true });
      const { host, port } = await injected(name, 'gray');
      await store.register(instance({ service: 'sc-Second', host, port, application: true }));
    },
  },
  {
    name: 'first-name',
    what: "a group that lists the sidecar's name, where callers use the application's",
    called: 'sc-First',
    base: 1,
    gray: 1,
    async start(name) {
      await registered('sc-First', '', { application: true });
      const { host, port } = await injected(name, 'gray');
      await store.register(instance({ service: 'sc-First', host, port, application: true }));
    },
  },
  {
    name: 'letter-case',
    what: 'names that differ in letter case',
    listed: 'Letter-Case',
    base: 1,
    gray: 1,
    async start(name) {
      const base = await application('');
      await store.register(instance({ service: 'LETTER-CASE', ...(await application('gray', base.port)) }));
      kubernetesService(name, 'letter-CASE', [base]);
    },
  },
];

const run = async (...args) => JSON.parse((await lanemesh([...args, '-o', 'json', '--store', mesh.store])).stdout);

beforeAll(async () => {
  store = await openStore(mesh.store);
  scope.defer(() => store.close());
  await Promise.all(cases.map(({ name, start }) => start(name)));
  for (const { name, listed = name } of cases) {
    clusterObjects.push(
      manifestOf('LaneGroup', name, { services: [listed], entry: { trustIncoming: true } }),
      manifestOf('Lane', name, { group: name, tag: 'gray' }),
    );
  }
  await mesh.settled();
  statusOf = await publishCluster(scope, mesh.store, clusterObjects);
  const hasStatus = ({ name }) => statusOf('Lane', name) && statusOf('LaneGroup', name);
  await eventually(() => expect(cases.every(hasStatus)).toBe(true));
  caller = await mesh.sidecar({ service: 'caller', app: 1 });
  [{ findings }, { groups }] = await Promise.all([run('doctor'), run('status')]);
});
afterAll(scope.close);

describe.each(cases)('$what', ({ name, listed = name, called = listed, base, gray, why }) => {
  const servedBy = async (headers) => {
    const { status, text } = await send(caller.outbound, `http://${called}/`, {
      headers: { host: called, ...headers },
    });
    return status === 200 ? text : status;
  };

  test('routing', async () => {
    expect(await servedBy({})).toBe(base > 0 ? 'base' : 503);
    expect(await servedBy({ 'x-mse-tag': 'gray' })).toBe(gray > 0 ? 'gray' : 'base');
  });

  test('the status in Kubernetes', () => {
    const readyIf = (count, reason) =>
      count > 0 ? { status: 'True' } : { status: 'False', reason, message: expect.stringContaining(why) };
    expect(statusOf('Lane', name)).toMatchObject({ instances: gray, ready: readyIf(gray, 'NoInstances') });
    expect(statusOf('LaneGroup', name)).toMatchObject({ instances: base + gray, ready: readyIf(base, 'NoBase') });
  });

  test('the doctor', () => {
    const own = findings.filter(({ problem }) =>
      [name, listed, called].some((one) => problem.toLowerCase().includes(` ${one.toLowerCase()} `)),
    );
    const check = base === 0 ? 'no-base' : 'lane-without-instances';
    expect(own).toMatchObject(why ? [{ check, problem: expect.stringContaining(why) }] : []);
  });

  test('lanemesh status', () => {
    const { services, lanes } = groups.find((group) => group.name === name);
    expect(services[0].instances.map(({ tag }) => tag)).toEqual(['base', 'gray']);
    expect(lanes[0].instances).toBe(gray);
    expect(lanes[0].problem).toEqual(gray > 0 ? undefined : expect.stringContaining(why));
  });
});

test('explain follows a call by the name that reaches base', async () => {
  const { lanes, outcomes } = await run('explain', 'http://sc-First/');
  expect(lanes).toMatchObject([{ name: 'first-name' }]);
  expect(outcomes).toMatchObject([{ hops: [{ service: 'sc-First', tag: 'base' }] }]);
});
