// A sidecar changes nothing but the lane: what a call names is what answers it, unless the routing table says otherwise.
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { examineStore } from '../../controller/release/doctor/examine.js';
import { inParallel, metricSum, send, tally } from '../support/http.js';
import { lane, laneGroup } from '../support/mesh.js';
import { LoopbackCluster } from '../support/loopback-cluster.js';
import { lanemesh, Scope } from '../support/processes.js';

const GRAY = { 'alicloud.service.tag': 'gray' };
const IN_GRAY = { 'x-mse-tag': 'gray' };

/** Each part has a cluster of its own, with a caller on the node `here`. */
function useCluster(setUp) {
  const scope = new Scope();
  const world = {
    /** Who answers twenty calls, with how often. A failure shows as its reason. */
    async answers(authority, headers = {}, path = '/', from = world.caller) {
      const call = async () => {
        const response = await send(from.outbound, `http://${authority}${path}`, { headers });
        return response.headers['x-lanemesh-error'] ?? response.text;
      };
      return tally(await inParallel(20, 1, call));
    },
    /** The same for a caller with no sidecar. */
    async direct({ host, proxy }, headers = {}, path = '/') {
      return tally(await inParallel(20, 1, async () => (await send(proxy.inbound, path, { host, headers })).text));
    },
    findings: async () => (await examineStore(world.cluster.mesh.url)).findings,
  };
  beforeAll(async () => {
    world.cluster = await LoopbackCluster.start(scope);
    world.caller = await world.cluster.mesh.sidecar({ node: 'here' });
    await setUp(world.cluster, world);
  });
  afterAll(scope.close);
  return world;
}

const grayLane = (name, services, more = {}) => [
  laneGroup(name, { services, ...more }),
  lane(`${name}-gray`, { group: name, tag: 'gray' }),
];

describe.each([
  ['with sidecars', {}],
  ['with none on base', { sidecar: false }],
])('programs that share a name, %s', (_, onBase) => {
  const labels = (component) => ({ 'app.kubernetes.io/name': 'registry', 'app.kubernetes.io/component': component });
  const release = (name) => ({ 'app.kubernetes.io/name': 'web', 'app.kubernetes.io/instance': name });
  const world = useCluster(async (cluster, own) => {
    own.api = await cluster.pod('api', labels('api'), onBase);
    own.portal = await cluster.pod('portal', labels('portal'), onBase);
    own.portalGray = await cluster.pod('portal-gray', { ...labels('portal'), ...GRAY });
    cluster.service('api', labels('api'));
    cluster.service('portal', labels('portal'));
    cluster.service('everything', { 'app.kubernetes.io/name': 'registry' });
    // A general-purpose chart, with a release for each service and one more for a gray copy.
    await cluster.pod('cart', release('cart'), onBase);
    await cluster.pod('stock', release('stock'), onBase);
    await cluster.pod('stock-gray', { ...release('stock-gray'), ...GRAY });
    cluster.service('cart', release('cart'));
    cluster.service('stock', release('stock'));
    await cluster.publish(...grayLane('shop', ['registry', 'web']));
  });
  const at = (name) => `${name}:${world.cluster.port}`;

  test("a gray call to one program's Service never reaches another's gray pod", async () => {
    expect(await world.answers(at('api'), IN_GRAY)).toEqual({ api: 20 });
    expect(await world.answers(at('portal'), IN_GRAY)).toEqual({ 'portal-gray': 20 });
    expect(await world.answers(at('cart'), IN_GRAY)).toEqual({ cart: 20 });
    expect(await world.answers(at('stock'), IN_GRAY)).toEqual({ 'stock-gray': 20 });
  });

  test("a call to a pod's address moves only within its program", async () => {
    expect(await world.answers(world.api.address, IN_GRAY)).toEqual({ api: 20 });
    expect(await world.answers(world.portal.address, IN_GRAY)).toEqual({ 'portal-gray': 20 });
    expect(await world.answers(world.portalGray.address)).toEqual({ portal: 20 });
  });

  test('each program is a service of its own, in metrics and in status', async () => {
    const served = { direction: 'inbound', service: 'registry-portal' };
    await world.answers(at('portal'), IN_GRAY);
    expect(metricSum(world.portalGray.proxy.metrics(), 'lanemesh_requests_total', served)).toBeGreaterThanOrEqual(20);
    const { stdout } = await lanemesh(['status', '-o', 'json', '--store', world.cluster.mesh.url]);
    const [registry] = JSON.parse(stdout).groups[0].services;
    expect(registry.instances.map(({ tag }) => tag)).toEqual(['base', 'base', 'gray']);
    expect(await world.findings()).toEqual([]);
  });

  test('the doctor names a gray program that has no base', async () => {
    await world.cluster.pod('jobs-gray', { ...labels('jobs'), ...GRAY });
    expect(await world.answers(at('api'), IN_GRAY)).toEqual({ api: 20 });
    expect(await world.findings()).toMatchObject([
      { check: 'no-base', problem: expect.stringContaining('registry-jobs') },
    ]);
  });
});

describe('programs that differ only by a label of their own', () => {
  const labels = (role) => ({ app: 'site', role });
  const world = useCluster(async (cluster, own) => {
    own.api = await cluster.pod('api', labels('api'));
    own.web = await cluster.pod('web', labels('web'));
    own.webGray = await cluster.pod('web-gray', { ...labels('web'), ...GRAY });
    own.apiService = cluster.service('api', labels('api'));
    cluster.service('web', labels('web'));
    await cluster.publish(...grayLane('shop', ['site']));
  });

  test('are told apart by their Services', async () => {
    expect(await world.answers(world.apiService.address, IN_GRAY)).toEqual({ api: 20 });
    expect(await world.answers(world.api.address, IN_GRAY)).toEqual({ api: 20 });
    expect(await world.direct(world.api, IN_GRAY)).toEqual({ api: 20 });
    expect(await world.answers(world.web.address, IN_GRAY)).toEqual({ 'web-gray': 20 });
    expect(await world.answers(world.webGray.address)).toEqual({ web: 20 });
    expect(await world.findings()).toEqual([]);
  });

  test('are reported when a tagged pod is behind neither', async () => {
    await world.cluster.pod('stray', { ...labels('new'), ...GRAY });
    expect(await world.answers(world.apiService.address, IN_GRAY)).toEqual({ api: 20 });
    const problem = expect.stringContaining('selects only some of the base pods named site');
    expect(await world.findings()).toMatchObject([{ check: 'shared-name', problem }]);
  });

  test('do not answer for each other when one fails', async () => {
    world.api.die();
    expect(await world.answers(world.api.address)).toEqual({ unreachable: 20 });
  });
});

describe('untidy labels', () => {
  const world = useCluster(async () => undefined);

  test('a program behind no Service does not answer for one of the same name that has one', async () => {
    const { cluster } = world;
    const api = await cluster.pod('api-5d8c7b9f6d-abcde', { app: 'site', role: 'api' });
    const worker = await cluster.pod('worker-6c9d8b7f5d-fghij', { app: 'site', role: 'worker' });
    await cluster.pod('worker-gray', { app: 'site', role: 'worker', ...GRAY });
    const { address } = cluster.service('api', { app: 'site', role: 'api' });
    await cluster.publish(...grayLane('site', ['site']));
    expect(await world.answers(address, IN_GRAY)).toEqual({ [api.name]: 20 });
    expect(await world.answers(worker.address, IN_GRAY)).toEqual({ 'worker-gray': 20 });
    expect(await world.findings()).toMatchObject([{ check: 'shared-name' }]);
    api.die();
    expect(await world.answers(api.address)).toEqual({ unreachable: 20 });
  });

  test("a gray pod that only a canary's Service selects is in the lanes of its base's Service", async () => {
    const { cluster } = world;
    const base = await cluster.pod('cart-5d8c7b9f6d-abcde', { app: 'cart', track: 'stable' });
    const gray = await cluster.pod('cart-gray', { app: 'cart', track: 'canary', ...GRAY });
    const { address } = cluster.service('cart-svc', { app: 'cart', track: 'stable' });
    cluster.service('cart-canary', { app: 'cart', track: 'canary' });
    await cluster.publish();
    expect(await world.direct(gray, IN_GRAY)).toEqual({ 'cart-gray': 20 });

    await cluster.publish(...grayLane('cart', ['cart-svc'], { directCalls: 'handOver' }));
    expect(await world.direct(gray, IN_GRAY)).toEqual({ 'cart-gray': 20 });
    expect(await world.direct(gray)).toEqual({ [base.name]: 20 });
    // A base pod that the controller has yet to publish is no sign of a second program.
    await cluster.pod('cart-7f6d5c8b9d-klmno', { app: 'cart', track: 'stable' });
    expect(await world.answers(address, IN_GRAY)).toEqual({ 'cart-gray': 20 });
  });

  test.each([{}, { sidecar: false }])(
    'a tagged pod with a name of its own belongs with its Service, given %j',
    async (more) => {
      const { cluster } = world;
      const team = more.sidecar === false ? 'bare' : 'meshed';
      const base = await cluster.pod(`${team}-v1`, { app: `${team}-v1`, team }, more);
      const gray = await cluster.pod(`${team}-v2`, { app: `${team}-v2`, team, ...GRAY }, more);
      cluster.service(team, { team });
      await cluster.publish(...grayLane(team, [team]));
      expect(await world.answers(gray.address)).toEqual({ [base.name]: 20 });
      expect(await world.answers(base.address, IN_GRAY)).toEqual({ [gray.name]: 20 });
    },
  );

  test('a gray release whose base has no pod does not join another release', async () => {
    const { cluster } = world;
    const release = (name) => ({ 'app.kubernetes.io/name': 'web', 'app.kubernetes.io/instance': name });
    await cluster.pod('orders', release('orders'));
    await cluster.pod('stock-gray', { ...release('stock-gray'), ...GRAY });
    const { address } = cluster.service('orders', release('orders'));
    await cluster.publish(...grayLane('web', ['web']));
    expect(await world.answers(address, IN_GRAY)).toEqual({ orders: 20 });
    expect((await send(world.caller.outbound, 'http://web/')).text).toContain('call one of orders-web, stock-web');
  });

  test('a Service that was published with no pods is not dialled once a tagged pod has its name', async () => {
    const { cluster } = world;
    const { host, address } = cluster.service('late', { app: 'late' });
    await cluster.scope.listen(
      createServer((_, response) => response.end('kube-proxy')),
      cluster.port,
      host,
    );
    await cluster.publish(...grayLane('late', ['late']));
    expect(await world.answers(address)).toEqual({ 'kube-proxy': 20 });
    await cluster.pod('late-gray', { app: 'late', ...GRAY });
    expect(await world.answers(address)).toEqual({ 'no-instance': 20 });
  });
});

describe('a call to one instance', () => {
  const world = useCluster(async (cluster, own) => {
    const probes = {
      'app/readiness': { type: 'http', port: cluster.port, path: '/ready?full', headers: [], timeoutSeconds: 1 },
    };
    own.one = await cluster.pod('one', { app: 'leaf' });
    own.two = await cluster.pod('two', { app: 'leaf' });
    own.gray = await cluster.pod(
      'gray',
      { app: 'leaf', ...GRAY },
      { sidecar: { instancePaths: ['/admin/*'], probes } },
    );
    own.bare = await cluster.pod('bare', { app: 'plain' }, { sidecar: false });
    own.bareGray = await cluster.pod(
      'bare-gray',
      { app: 'plain', ...GRAY },
      {
        sidecar: false,
        otherHost: '::1',
        annotations: { 'prometheus.io/path': '/stats' },
        container: { livenessProbe: { httpGet: { path: '/alive' } }, readinessProbe: { httpGet: { path: '/' } } },
      },
    );
    cluster.service('plain', { app: 'plain' });
    await cluster.publish(...grayLane('shop', ['leaf', 'plain']));
  });

  test('reaches that instance, and moves only for its tag', async () => {
    expect(await world.answers(world.one.address)).toEqual({ one: 20 });
    expect(await world.answers(world.two.address)).toEqual({ two: 20 });
    expect(await world.answers(world.one.address, IN_GRAY)).toEqual({ gray: 20 });
    expect(await world.answers(world.gray.address)).not.toHaveProperty('gray');
  });

  test("is routed by a pod's address in the other IP family, and by its name in DNS", async () => {
    const { port } = world.cluster;
    expect(await world.answers(`[::1]:${port}`)).toEqual({ bare: 20 });
    expect(await world.answers(`[::1]:${port}`, IN_GRAY)).toEqual({ 'bare-gray': 20 });
    const dashed = world.bareGray.host.replaceAll('.', '-');
    expect(await world.answers(`${dashed}.default.pod.cluster.local:${port}`)).toEqual({ bare: 20 });
    expect(await world.answers(`${dashed}.plain.default.svc:${port}`)).toEqual({ bare: 20 });
  });

  test.each(['/metrics', '/actuator/health', '/grpc.health.v1.Health/Check', '/ready', '/admin/flush?all'])(
    '%s asks about that process, whatever the lane',
    async (path) => {
      expect(await world.answers(world.gray.address, {}, path)).toEqual({ gray: 20 });
    },
  );

  test('a pod with no sidecar has instance paths too, but `/` is never one', async () => {
    const { address } = world.bareGray;
    expect(await world.answers(address, {}, '/stats')).toEqual({ 'bare-gray': 20 });
    expect(await world.answers(address, {}, '/alive')).toEqual({ 'bare-gray': 20 });
    expect(await world.answers(world.bare.address, IN_GRAY, '/metrics')).toEqual({ bare: 20 });
    for (const path of ['/', '/alive/orders', '/metricsx', '/actuator/%2e%2E/orders']) {
      expect(await world.answers(address, {}, path), path).toEqual({ bare: 20 });
    }
  });

  test('an instance path of a service names no process, and is routed by lane', async () => {
    expect(await world.answers('leaf', IN_GRAY, '/metrics')).toEqual({ gray: 20 });
  });

  test('is mostly spared to an instance that is warming up', async () => {
    const cold = await world.cluster.pod('cold', { app: 'leaf' }, { sidecar: { warmupMs: 3_600_000 } });
    const rounds = await inParallel(10, 2, () => world.answers(cold.address));
    const served = rounds.reduce((sum, round) => sum + (round.cold ?? 0), 0);
    // A tenth of 200 is 20, and the bounds are over four deviations from that.
    expect(served).toBeGreaterThan(1);
    expect(served).toBeLessThan(50);
    await cold.proxy.sidecar.stop();
  });

  test('moves once the instance is ejected, or refuses', async () => {
    world.one.status = 500;
    expect(await world.answers(world.one.address)).toMatchObject({ two: expect.any(Number) });
    world.one.status = 200;
    world.two.die();
    expect(await world.answers(world.two.address)).toEqual({ one: 20 });
  });
});

describe("a StatefulSet's pod", () => {
  const labels = (app, name) => ({ app, 'statefulset.kubernetes.io/pod-name': name });
  const world = useCluster(async (cluster, own) => {
    for (const app of ['db', 'log']) {
      for (const name of [`${app}-0`, `${app}-1`, `${app}-gray-0`]) {
        const tag = name.includes('gray') ? GRAY : {};
        own[name] = await cluster.pod(name, { ...labels(app, name), ...tag }, { hostname: name });
      }
      cluster.service(app, { app }, { clusterIPs: ['None'] });
    }
    own['db-2'] = await cluster.pod('db-2', labels('db', 'db-2'), { hostname: 'db-2', ready: false, sidecar: false });
    await cluster.publish(...grayLane('logs', ['log']));
  });
  const at = (name) => `${name}:${world.cluster.port}`;

  test.each(['db-0.db', 'db-0.db.default', 'db-0.db.default.svc.cluster.local'])('answers %s', async (name) => {
    expect(await world.answers(at(name))).toEqual({ 'db-0': 20 });
  });

  test('answers though it is not ready, or is failing', async () => {
    expect(await world.answers(world['db-2'].address)).toEqual({ 'db-2': 20 });
    world['db-1'].status = 500;
    expect(await world.answers(world['db-1'].address)).toEqual({ 'db-1': 20 });
  });

  test('moves for its tag only when a lane group lists the service', async () => {
    expect(await world.answers(at('db-gray-0.db'))).toEqual({ 'db-gray-0': 20 });
    expect(await world.answers(at('db-0.db'), IN_GRAY)).toEqual({ 'db-0': 20 });
    expect(await world.direct(world['db-gray-0'], { 'x-mse-tag': 'blue' })).toEqual({ 'db-gray-0': 20 });
    expect(await world.answers(at('log-0.log'), IN_GRAY)).toEqual({ 'log-gray-0': 20 });
    expect(await world.answers(at('log-gray-0.log'))).not.toHaveProperty('log-gray-0');
  });

  test('has no stand-in when it is down or gone', async () => {
    const pod = world['log-1'];
    pod.die();
    expect(await world.answers(pod.address)).toEqual({ unreachable: 20 });
    await pod.proxy.sidecar.stop();
    world.cluster.pods = world.cluster.pods.filter((other) => other !== pod);
    await world.cluster.publish();
    expect(await world.answers(pod.address)).toEqual({ unreachable: 20 });
  });
});

describe('a second HTTP port', () => {
  /** A captured pod as its sidecar registers it. Its application answers in the sidecar's place. */
  async function captured(cluster, name, tag, ports) {
    const pod = await cluster.pod(name, { app: 'none' }, { sidecar: false });
    pod.register = (port, ...otherPorts) => {
      const sidecar = { id: `${name}-${port}`, service: 'leaf', app: `${pod.host}:${port}`, otherPorts };
      return cluster.mesh.register({ service: 'leaf', tag, host: pod.host, port, sidecar });
    };
    pod.leave = await pod.register(...ports);
    return pod;
  }
  const world = useCluster(async (cluster, own) => {
    const { port, secondPort } = cluster;
    own.base = await captured(cluster, 'base', '', [port, secondPort]);
    own.gray = await captured(cluster, 'gray', 'gray', [port, secondPort]);
    await captured(cluster, 'blue', 'blue', [port]);
    await cluster.publish(...grayLane('shop', ['leaf']), lane('blue', { group: 'shop' }));
  });

  test('is routed by lane, by name and by address', async () => {
    const { secondPort } = world.cluster;
    expect(await world.answers(`leaf:${secondPort}`)).toEqual({ 'base:second': 20 });
    expect(await world.answers(`${world.gray.host}:${secondPort}`)).toEqual({ 'base:second': 20 });
    expect(await world.answers(`${world.base.host}:${secondPort}`, IN_GRAY)).toEqual({ 'gray:second': 20 });
    expect(await world.answers('leaf', IN_GRAY)).toEqual({ gray: 20 });
  });

  test('falls back on base when the lane has no instance with that port', async () => {
    const inBlue = { 'x-mse-tag': 'blue' };
    expect(await world.answers(`leaf:${world.cluster.secondPort}`, inBlue)).toEqual({ 'base:second': 20 });
  });

  test('of a pod that is stopping is not answered by a successor that lacks it', async () => {
    const { cluster } = world;
    const [old, fresh] = [
      await cluster.pod('old', {}, { sidecar: false }),
      await cluster.pod('fresh', {}, { sidecar: false }),
    ];
    const register = ({ host }, port, state) =>
      cluster.mesh.register({ service: 'moved', host, port, ...state, sidecar: { id: host, app: `${host}:${port}` } });
    await register(old, cluster.secondPort, { healthy: false, reserved: true });
    await register(fresh, cluster.port);
    expect(await world.answers(`${old.host}:${cluster.secondPort}`)).toEqual({ 'old:second': 20 });
  });

  test('that an instance has given up is not answered by the one that it has now', async () => {
    await world.base.leave();
    await world.base.register(world.cluster.secondPort);
    expect(await world.answers(world.base.address)).toEqual({ base: 20 });
  });
});

describe('a Kubernetes Service', () => {
  const zoned = (node, zone) => ({ node, sidecar: false, endpoint: { zone, hints: { forZones: [{ name: zone }] } } });
  const world = useCluster(async (cluster, own) => {
    for (const name of ['s1', 's2', 's3']) own[name] = await cluster.pod(name, { app: 'sticky' }, { sidecar: false });
    await cluster.pod('sticky-gray', { app: 'sticky', ...GRAY }, { sidecar: false });
    cluster.service('sticky', { app: 'sticky' }, { sessionAffinity: 'ClientIP' });

    await cluster.pod('local', { app: 'agent' }, { node: 'here', sidecar: false });
    await cluster.pod('remote', { app: 'agent' }, { node: 'there', sidecar: false });
    await cluster.pod('remote-gray', { app: 'agent', ...GRAY }, { node: 'there', sidecar: false });
    cluster.service('agent', { app: 'agent' }, { internalTrafficPolicy: 'Local' });

    // No pod of this Service runs on the caller's node, whose zone shows only in another Service.
    cluster.pods.find(({ name }) => name === 'local').endpoint = { zone: 'east' };
    own.near = await cluster.pod('near', { app: 'zoned' }, zoned('next-door', 'east'));
    await cluster.pod('far', { app: 'zoned' }, zoned('there', 'west'));
    await cluster.pod('far-gray', { app: 'zoned', ...GRAY }, zoned('there', 'west'));
    cluster.service('zoned', { app: 'zoned' }, { trafficDistribution: 'PreferClose' });

    const ports = [
      { name: 'http', port: cluster.port },
      { name: 'metrics', port: cluster.secondPort },
    ];
    await cluster.pod('two-ports', { app: 'localhost' });
    cluster.service('localhost', { app: 'localhost' }, { ports });
    await cluster.publish(...grayLane('shop', ['sticky', 'agent', 'zoned', 'peer', 'solo', 'duo']));
  });
  const at = (name) => `${name}:${world.cluster.port}`;

  /** What Nacos lists for a pod whose sidecar runs, but has not registered it or has left. */
  const reserve = ({ host, labels }) => {
    const { mesh, port } = world.cluster;
    const sidecar = { id: host, service: labels.app, app: `${host}:${port}` };
    const tag = labels['alicloud.service.tag'] ?? '';
    return mesh.register({ service: labels.app, tag, host, port, healthy: false, reserved: true, sidecar });
  };

  test('with sessionAffinity keeps a client on one pod of each tag, until that pod goes', async () => {
    const [first, ...others] = Object.keys(await world.answers(at('sticky')));
    expect(others).toEqual([]);
    expect(await world.answers(at('sticky'), IN_GRAY)).toEqual({ 'sticky-gray': 20 });
    for (const name of ['s4', 's5', 's6']) await world.cluster.pod(name, { app: 'sticky' }, { sidecar: false });
    await world.cluster.publish();
    world[first].status = 500;
    expect(await world.answers(at('sticky'))).toEqual({ [first]: 20 });

    world[first].die();
    const next = Object.keys(await world.answers(at('sticky')));
    expect(next).toEqual([expect.stringMatching(/^s\d$/)]);
  });

  test("with internalTrafficPolicy: Local stays on the caller's node", async () => {
    expect(await world.answers(at('agent'))).toEqual({ local: 20 });
    expect(await world.answers(at('agent'), IN_GRAY)).toEqual({ local: 20 });
  });

  test("with trafficDistribution prefers the caller's zone, but never to the lane", async () => {
    expect(await world.answers(at('zoned'))).toEqual({ near: 20 });
    expect(await world.answers(at('zoned'), IN_GRAY)).toEqual({ 'far-gray': 20 });
    world.near.die();
    expect(await world.answers(at('zoned'))).toEqual({ far: 20 });
  });

  test('leaves a port that is not routed alone, though a service has the same name', async () => {
    const { scope, secondPort } = world.cluster;
    await scope.listen(
      createServer((_, response) => response.end('as dialled')),
      secondPort,
    );
    expect(await world.answers(`localhost:${secondPort}`)).toEqual({ 'as dialled': 20 });
  });

  test('with publishNotReadyAddresses reaches peers that are not ready, by its name and by their addresses', async () => {
    const { cluster } = world;
    await cluster.pod('ready', { app: 'peer' }, { sidecar: false });
    const starting = await cluster.pod('starting', { app: 'peer' }, { sidecar: false, ready: false });
    await reserve(starting);
    cluster.service('peer', { app: 'peer' });
    await cluster.publish();
    expect(await world.answers(starting.address)).toEqual({ ready: 20 });

    cluster.service('peers', { app: 'peer' }, { publishNotReadyAddresses: true });
    await cluster.publish();
    expect(await world.answers(starting.address)).toEqual({ starting: 20 });
    expect(await world.answers(at('peer'))).toEqual({ ready: 20 });
    await expect.poll(() => world.answers(at('peers'))).toHaveProperty('starting');
  });

  test('serves through a restart of its one pod, whichever of Kubernetes and the store hears first', async () => {
    const { cluster } = world;
    const old = await cluster.pod('old', { app: 'duo' }, { sidecar: false });
    const fresh = await cluster.pod('fresh', { app: 'duo' }, { sidecar: false, ready: false });
    await reserve(await cluster.pod('old-gray', { app: 'duo', ...GRAY }, { sidecar: false }));
    await reserve(old);
    await reserve(fresh);
    cluster.service('duo', { app: 'duo' });
    await cluster.publish();
    expect(await world.answers(at('duo'))).toEqual({ old: 20 });
    expect(await world.answers(at('duo'), IN_GRAY)).toEqual({ 'old-gray': 20 });

    old.endpoint = { conditions: { ready: false, serving: true, terminating: true } };
    await cluster.publish();
    expect(await world.answers(at('duo'))).toEqual({ old: 20 });
    old.die();
    fresh.ready = true;
    await cluster.publish();
    expect(await world.answers(at('duo'))).toEqual({ fresh: 20 });
  });

  test('is dialled itself when all known pods fail, unless that could reach a tagged pod', async () => {
    const { cluster } = world;
    const pod = await cluster.pod('replaced', { app: 'solo' }, { sidecar: false });
    const { host, address } = cluster.service('solo', { app: 'solo' });
    await cluster.scope.listen(
      createServer((_, response) => response.end('kube-proxy')),
      cluster.port,
      host,
    );
    await cluster.publish();
    expect(await world.answers(address)).toEqual({ replaced: 20 });
    pod.die();
    expect(await world.answers(address)).toEqual({ 'kube-proxy': 20 });

    // The controller has not published this pod, but the Service may well select it.
    await cluster.pod('solo-gray', { app: 'solo', ...GRAY });
    expect(await world.answers(address)).toEqual({ unreachable: 20 });
  });

  test("does not follow a pod's address to another pod", async () => {
    const { cluster } = world;
    const before = await cluster.pod('before', { app: 'first' });
    cluster.service('first', { app: 'first' }, { clusterIPs: ['None'] });
    await cluster.publish();
    await before.proxy.sidecar.stop();
    await cluster.mesh.sidecar({ service: 'second', pod: 'after', host: before.host, app: cluster.port });
    expect(await world.answers(at('first'))).toEqual({ 'no-instance': 20 });
  });
});

describe('a caller with no sidecar', () => {
  const world = useCluster(async (cluster, own) => {
    for (const app of ['lax', 'strict']) {
      own[app] = await cluster.pod(app, { app });
      own[`${app}Gray`] = await cluster.pod(`${app}-gray`, { app, ...GRAY });
      cluster.service(`${app}-service`, { app });
    }
    // The second group knows its service only by the Kubernetes Service's name.
    await cluster.publish(
      ...grayLane('lax', ['lax']),
      ...grayLane('strict', ['strict-service'], { directCalls: 'handOver' }),
    );
  });
  const counted = ({ proxy }, action) => metricSum(proxy.metrics(), 'lanemesh_direct_calls_total', { action });

  test('is handed to the right instance when it claims a lane', async () => {
    expect(await world.direct(world.lax, IN_GRAY)).toEqual({ 'lax-gray': 20 });
    expect(await world.direct(world.laxGray, IN_GRAY)).toEqual({ 'lax-gray': 20 });
    expect(await world.direct(world.laxGray, { 'x-mse-tag': 'unknown' })).toEqual({ lax: 20 });
    expect(await world.findings()).toEqual([]);
  });

  test('with no lane is handed to base under directCalls: handOver, unless it asks about the process', async () => {
    expect(await world.direct(world.strictGray)).toEqual({ strict: 20 });
    expect(await world.direct(world.strictGray, {}, '/metrics')).toEqual({ 'strict-gray': 20 });
    expect([counted(world.strictGray, 'handed-over'), counted(world.strictGray, 'served')]).toEqual([20, 0]);
  });

  test('is otherwise served, counted and reported', async () => {
    expect(await world.direct(world.lax)).toEqual({ lax: 20 });
    expect(await world.direct(world.laxGray)).toEqual({ 'lax-gray': 20 });
    expect([counted(world.laxGray, 'served'), counted(world.lax, 'served')]).toEqual([20, 0]);
    expect(await world.findings()).toMatchObject([
      { check: 'direct-calls', problem: expect.stringContaining('gray instances of lax have served 20 requests') },
    ]);
  });
});
