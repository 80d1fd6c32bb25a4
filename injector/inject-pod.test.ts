import { describe, expect, test } from 'vitest';
import { injectorSettings } from '../test/support/injector-settings.js';
import { admitPod } from './admit-pod.js';
import { injectPod } from './inject-pod.js';

const podOf = ({ labels = {}, annotations = {}, container = {}, spec = {} } = {}) => ({
  metadata: { labels: { app: 'b', ...labels }, annotations },
  spec: { containers: [{ name: 'app', image: 'b', ports: [{ containerPort: 8080 }], ...container }], ...spec },
});

function inject(given = {}, settings = {}, namespace = 'shop') {
  const original = podOf(given);
  const { pod, warnings } = injectPod(original, { namespace }, { ...injectorSettings, ...settings });
  const named = (name) => [...(pod.spec.initContainers ?? []), ...pod.spec.containers].find((it) => it.name === name);
  const [app, sidecar, capture] = ['app', 'lanemesh-sidecar', 'lanemesh-capture'].map(named);
  const flag = (name, from = sidecar) => from.args.find((arg) => arg.startsWith(`--${name}=`))?.slice(name.length + 3);
  const env = Object.fromEntries((app.env ?? []).map(({ name, value }) => [name, value]));
  return { original, pod, warnings, app, sidecar, capture, flag, env };
}
const names = (containers) => containers.map(({ name }) => name);
const gray = { 'alicloud.service.tag': 'gray' };

test('a confined native sidecar starts after the init containers of the pod, and after capture', () => {
  const given = { spec: { initContainers: [{ name: 'migrate' }] } };
  const { original, pod, sidecar, warnings } = inject(given);
  expect(original).toEqual(podOf({ spec: { initContainers: [{ name: 'migrate' }] } }));
  expect(names(pod.spec.initContainers)).toEqual(['migrate', 'lanemesh-capture', 'lanemesh-sidecar']);
  expect(sidecar).toMatchObject({ restartPolicy: 'Always', startupProbe: { httpGet: { path: '/startupz' } } });
  expect(sidecar.securityContext).toMatchObject({ runAsNonRoot: true, readOnlyRootFilesystem: true });
  expect(sidecar.securityContext.capabilities).toEqual({ drop: ['ALL'] });
  expect(warnings).toEqual([]);
});

test.each([
  [{}, 'wait lanemesh-capture lanemesh-sidecar sql-proxy migrate'],
  [{ 'lanemesh.io/init-containers': 'after-sidecar' }, 'lanemesh-capture lanemesh-sidecar wait sql-proxy migrate'],
])("with %j, the sidecar outlives the pod's own native sidecars", (annotations, order) => {
  const initContainers = [{ name: 'wait' }, { name: 'sql-proxy', restartPolicy: 'Always' }, { name: 'migrate' }];
  expect(names(inject({ annotations, spec: { initContainers } }).pod.spec.initContainers).join(' ')).toBe(order);
});

test('only the ports that carry HTTP are captured inbound', () => {
  const captured = ({ flag, capture }) => flag('only-inbound-ports', capture);
  const postgres = { name: 'postgres', containerPort: 5432 };
  expect(captured(inject({ container: { ports: [postgres, { name: 'http', containerPort: 8008 }] } }))).toBe('8008');
  expect(captured(inject({ container: { ports: [postgres] } }))).toBe('none');
});

test("databases' ports are not captured, unless the pod says otherwise or serves HTTP on one", () => {
  const excluded = ({ flag, capture }) => flag('exclude-outbound-ports', capture)?.split(',');
  const annotations = { 'lanemesh.io/exclude-outbound-ports': '25' };
  expect(excluded(inject({ annotations }))).toEqual(expect.arrayContaining(['25', '3306', '5432', '9092']));
  expect(excluded(inject({ annotations: { ...annotations, 'lanemesh.io/database-ports': 'none' } }))).toEqual(['25']);

  const serving = inject({ container: { ports: [{ name: 'http', containerPort: 9092 }] } });
  expect(excluded(serving)).not.toContain('9092');
  expect(serving.warnings).toEqual([expect.stringContaining('port 9092 carries HTTP')]);
});

test("the store's login reaches the sidecar alone, and only as a reference to its Secret", () => {
  const { pod, sidecar } = inject({ labels: { msePilotAutoEnable: 'on' } }, { envSecret: 'nacos-login' });
  expect(sidecar.envFrom).toEqual([{ secretRef: { name: 'nacos-login' } }]);
  expect(JSON.stringify(pod).match(/nacos-login/g)).toHaveLength(1);
});

test('a classic sidecar is the first container, and capture the last init container', () => {
  const { pod, sidecar } = inject({ spec: { initContainers: [{ name: 'migrate' }] } }, { classic: true });
  expect(names(pod.spec.initContainers)).toEqual(['migrate', 'lanemesh-capture']);
  expect(names(pod.spec.containers)).toEqual(['lanemesh-sidecar', 'app']);
  expect(sidecar.restartPolicy).toBeUndefined();
  expect(pod.metadata.annotations['kubectl.kubernetes.io/default-container']).toBe('app');
});

test('a classic sidecar joins a Job only if it is tagged, and says how to end it', () => {
  const spec = { restartPolicy: 'Never' };
  expect(inject({ spec }, { classic: true }).sidecar).toBeUndefined();
  expect(inject({ spec, labels: gray }, { classic: true }).warnings).toEqual([expect.stringContaining('/quit')]);
});

test.each([
  [{ 'lanemesh.io/service': 'w', msePilotCreateAppName: 'x', 'app.kubernetes.io/name': 'y' }, 'w'],
  [{ msePilotCreateAppName: 'x', 'app.kubernetes.io/name': 'y' }, 'x'],
  [{ 'app.kubernetes.io/name': 'y' }, 'y'],
  [{}, 'b'],
])('the service of %j is %s', (labels, service) => expect(inject({ labels }).flag('service')).toBe(service));

test('a pod with no such label goes by its Deployment, with a warning', () => {
  const pod = { ...podOf(), metadata: { generateName: 'cart-6d4b-', labels: { 'pod-template-hash': '6d4b' } } };
  expect(injectPod(pod, { namespace: 'shop' }, injectorSettings).warnings).toEqual([expect.stringContaining('"cart"')]);
});

test.each([
  ['gray', 'gray'],
  ['', undefined],
  ['base', undefined],
])('the tag label "%s" gives %s', (label, tag) => {
  expect(inject({ labels: { 'alicloud.service.tag': label } }).flag('tag')).toBe(tag);
});

test.each([false, true])('injecting twice changes nothing, with classic %s', async (classic) => {
  const { pod } = inject({ labels: { ...gray, msePilotAutoEnable: 'on' } }, { classic });
  const again = await admitPod(
    { ...injectorSettings, classic },
    undefined,
  )({ uid: '1', operation: 'CREATE', object: pod });
  expect(again).toEqual({ patch: [], warnings: [] });
});

test('a copy of an injected pod with another tag is refused', () => {
  const { pod } = inject();
  Object.assign(pod.metadata.labels, gray);
  expect(() => injectPod(pod, { namespace: 'shop' }, injectorSettings)).toThrow('labels give the tag "gray"');
});

test.each([
  [{ spec: { hostNetwork: true } }, 'shop', 'hostNetwork'],
  [{ labels: { 'lanemesh.io/inject': 'disabled', msePilotAutoEnable: 'on' } }, 'shop', 'lanemesh.io/inject: disabled'],
  [{ annotations: { 'lanemesh.io/inject': 'disabled' } }, 'shop', 'lanemesh.io/inject: disabled'],
  [{ labels: { msePilotAutoEnable: 'off' } }, 'shop', 'msePilotAutoEnable: off'],
  [{ spec: { os: { name: 'windows' } } }, 'shop', 'Linux'],
  [{}, 'kube-system', 'system namespace'],
])('%j in %s is left alone', (given, namespace, reason) => {
  const { original, pod, warnings } = inject(given, {}, namespace);
  expect(pod).toBe(original);
  expect(warnings).toEqual([expect.stringContaining(reason)]);
});

test("the sidecar's group is one that no container has", () => {
  const usual = inject().sidecar.securityContext;
  const { sidecar, capture, flag } = inject({ spec: { securityContext: usual } });
  expect(sidecar.securityContext.runAsGroup).not.toBe(usual.runAsGroup);
  expect(flag('proxy-gid', capture)).toBe(String(sidecar.securityContext.runAsGroup));
});

test.each([
  [[{ containerPort: 5005 }, { containerPort: 20001 }, { containerPort: 7777 }], '20001'],
  [[{ containerPort: 7777 }, { name: 'http', containerPort: 80 }, { name: 'grpc-api', containerPort: 81 }], '80,81'],
  [
    [
      { name: 'http-metrics', containerPort: 9090 },
      { name: 'api', containerPort: 80 },
    ],
    '80',
  ],
  [[{ containerPort: 3306 }, { name: 'redis', containerPort: 7000 }, { containerPort: 80, protocol: 'UDP' }], 'none'],
])('of the ports %j, %s carry HTTP', (ports, expected) => {
  expect(inject({ container: { ports } }).pod.metadata.annotations['lanemesh.io/sidecar-ports']).toBe(expected);
});

test('a probe gives away a port that is not declared', () => {
  const container = { ports: undefined, livenessProbe: { tcpSocket: { port: 20001 } } };
  expect(inject({ container }).flag('app')).toBe('[$(POD_IP)]:20001');
  expect(inject({ labels: gray, container: { ports: undefined } }).warnings[0]).toContain('declares no HTTP port');
});

test('readiness is relayed, other probes go to an alias, and text in them is not expanded', () => {
  const container = {
    ports: [{ name: 'web', containerPort: 8080 }],
    startupProbe: { grpc: { port: 9000, service: 'b' } },
    readinessProbe: { httpGet: { port: 'web', path: '/ok?$(POD_IP)' }, periodSeconds: 7, failureThreshold: 2 },
    livenessProbe: { tcpSocket: { port: 8080 }, timeoutSeconds: 4 },
    lifecycle: { preStop: { httpGet: { port: 8080, path: '/drain' } } },
  };
  const { app, flag, capture } = inject({ container });
  const httpGet = { path: '/probes/app/readiness', port: 15020, scheme: 'HTTP' };
  expect(app.readinessProbe).toEqual({ httpGet, periodSeconds: 7, failureThreshold: 2 });
  expect(app.startupProbe).toEqual({ grpc: { port: 15100, service: 'b' } });
  expect(app.livenessProbe).toEqual({ tcpSocket: { port: 15101 }, timeoutSeconds: 4 });
  expect([flag('probe-ports', capture), flag('probe-sources', capture)]).toEqual([
    '15100=9000,15101=8080',
    '$(NODE_IP)',
  ]);
  expect(JSON.parse(flag('probes'))).toMatchObject({
    'app/startup': { type: 'grpc', port: 9000, service: 'b' },
    'app/readiness': { port: 8080, path: '/ok?$$(POD_IP)', readiness: { failureThreshold: 2 } },
    'app/liveness': { type: 'tcp', port: 8080, timeoutSeconds: 4 },
    'app/preStop': { path: '/drain' },
  });
});

test.each([{ 'lanemesh.io/capture': 'none' }, { 'lanemesh.io/exclude-inbound-ports': '8080' }])(
  'with %j, a liveness probe stays as it is, and the sidecar still knows of it',
  (annotations) => {
    const livenessProbe = { httpGet: { port: 8080, path: '/alive' } };
    const { app, flag } = inject({ annotations, container: { livenessProbe } });
    expect(app.livenessProbe).toEqual(livenessProbe);
    expect(JSON.parse(flag('probes'))['app/liveness']).toMatchObject({ port: 8080, path: '/alive' });
  },
);

describe('a copy without labels, as kubectl debug makes it', () => {
  const again = (spec) => injectPod({ metadata: { name: 'copy' }, spec }, { namespace: 'shop' }, injectorSettings).pod;

  test('is admitted, and its sidecar can tell that a label is gone', () => {
    const { pod, sidecar, flag } = inject({ labels: gray });
    expect(again(pod.spec).spec).toEqual(pod.spec);
    const { valueFrom } = sidecar.env.find(({ name }) => `$(${name})` === flag('pod-label'));
    expect(pod.metadata.labels).toHaveProperty([valueFrom.fieldRef.fieldPath.split("'")[1]]);
  });

  test('has nothing to register if its sidecar is from the last release', () => {
    const { pod, sidecar, flag } = inject({ labels: gray });
    sidecar.args = sidecar.args.filter((arg) => !arg.startsWith('--pod-label'));
    const copied = again(pod.spec).spec.initContainers.at(-1);
    expect([flag('tag', copied), flag('app', copied)]).toEqual(['gray', undefined]);
  });

  test('gets no volume twice if it has lost its init containers', () => {
    const { spec } = inject().pod;
    expect(again({ ...spec, initContainers: undefined }).spec.volumes).toEqual(spec.volumes);
  });
});

test('a probe that runs a command, or names another host, stays', () => {
  const container = {
    readinessProbe: { exec: { command: ['true'] } },
    livenessProbe: { tcpSocket: { host: 'db', port: 1 } },
  };
  const { app, warnings } = inject({ container });
  expect(app).toMatchObject(container);
  expect(warnings).toEqual([expect.stringContaining("cannot see app's readiness probe")]);
});

describe.each([false, true])('SIGTERM, with classic %s', (classic) => {
  const hold = { httpGet: { path: '/hold', port: 15020, scheme: 'HTTP' } };
  const own = { exec: { command: ['sleep', '9'] } };

  test('is held back from every container without a preStop hook, which keeps its whole grace period', () => {
    const livenessProbe = { exec: { command: ['true'] }, terminationGracePeriodSeconds: 3 };
    const containers = [
      { name: 'app', ports: [{ containerPort: 80 }], livenessProbe },
      { name: 'php' },
      { name: 'logs', lifecycle: { preStop: own } },
    ];
    const { pod, app, flag } = inject({ spec: { containers, terminationGracePeriodSeconds: 10 } }, { classic });
    expect(pod.spec.containers.slice(-3).map(({ lifecycle }) => lifecycle.preStop)).toEqual([hold, hold, own]);
    expect([pod.spec.terminationGracePeriodSeconds, app.livenessProbe.terminationGracePeriodSeconds]).toEqual([15, 8]);
    expect(flag('drain-timeout')).toBe('14s');
  });

  test.each([
    { container: { ports: [] } },
    { container: { lifecycle: { preStop: own } } },
    { spec: { terminationGracePeriodSeconds: 0 } },
  ])('is not held back from %j', (given) => {
    const { pod, original, app } = inject(given, { classic });
    expect(app.lifecycle).toEqual(original.spec.containers[0].lifecycle);
    expect(pod.spec.terminationGracePeriodSeconds).toBe(original.spec.terminationGracePeriodSeconds);
  });
});

describe('annotations', () => {
  const annotated = (values, settings = {}) => {
    const annotations = Object.fromEntries(Object.entries(values).map(([name, text]) => [`lanemesh.io/${name}`, text]));
    return inject({ annotations }, settings);
  };

  test("set resources over the installation's defaults, and never a request above its limit", () => {
    const defaults = { 'cpu-request': '1', 'cpu-limit': '2' };
    expect(annotated({ 'cpu-limit': '500m', 'memory-limit': '1G' }, { defaults }).sidecar.resources).toEqual({
      requests: { cpu: '500m', memory: '64Mi' },
      limits: { cpu: '500m', memory: '1G' },
    });
  });

  test('set exclusions, ports and Secrets', () => {
    const { flag, capture, sidecar, pod } = annotated({
      'exclude-outbound-cidrs': '10.0.0.0/8, fd00::/8',
      'http-ports': '81, 8080',
      secrets: 'kafka',
    });
    expect(flag('exclude-outbound-cidrs', capture)).toBe('10.0.0.0/8,fd00::/8');
    expect([flag('app'), flag('http-ports')]).toEqual(['[$(POD_IP)]:81', '8080']);
    const mount = sidecar.volumeMounts.find(({ mountPath }) => mountPath === `${flag('secrets-dir')}/kafka`);
    expect(pod.spec.volumes).toContainEqual({ name: mount.name, secret: { secretName: 'kafka' } });
  });

  test('turn capture off', () => {
    const { capture, sidecar, env } = annotated({ capture: 'none', propagate: 'java' });
    expect(capture).toBeUndefined();
    expect(sidecar.args).not.toContain('--capture');
    expect(env.http_proxy).toBe('http://127.0.0.1:15001');
    expect(env._JAVA_OPTIONS).toContain('-Dlanemesh.proxy.port=15001');
  });

  test('are refused all at once when wrong, and warned of when unknown', () => {
    expect(() => annotated({ propagate: 'jvm', 'memory-limit': '256', 'exclude-inbound-ports': '80 http' })).toThrow(
      /propagate: must be one of java.*"http" is not a port number.*memory-limit: "256" is not an amount/,
    );
    expect(annotated({ propogate: 'java' }).warnings).toEqual([expect.stringContaining('did you mean "propagate"')]);
  });
});

describe('propagation', () => {
  const java = (container) => inject({ labels: { ...gray, msePilotAutoEnable: 'on' }, container });
  const LAUNCHER = '-javaagent:/lanemesh/lanemesh-agent.jar';
  const TAGS = '-Dalicloud.service.tag=gray -Dspring.cloud.nacos.discovery.metadata.alicloud.service.tag=gray';
  const EXTENSION = '/lanemesh/lanemesh-extension.jar';

  test("puts the launcher before the application's own options, and the tag after them", () => {
    const { env } = java({ env: [{ name: 'JAVA_TOOL_OPTIONS', value: '-javaagent:/otel/agent.jar' }] });
    expect(env).toEqual({ JAVA_TOOL_OPTIONS: `${LAUNCHER} -javaagent:/otel/agent.jar ${TAGS}`, LANEMESH_TAG: 'gray' });
  });

  test('keeps options that come from a ConfigMap', () => {
    const valueFrom = { configMapKeyRef: { name: 'jvm', key: 'options' } };
    const [first, second] = java({ env: [{ name: 'JAVA_TOOL_OPTIONS', valueFrom }] }).app.env;
    expect(first.valueFrom).toEqual(valueFrom);
    expect(second).toEqual({ name: 'JAVA_TOOL_OPTIONS', value: `${LAUNCHER} $(${first.name}) ${TAGS}` });
  });

  test.each([
    [{}, EXTENSION],
    [{ envFrom: [{ configMapRef: { name: 'jvm' } }] }, `$(OTEL_JAVAAGENT_EXTENSIONS),${EXTENSION}`],
    [{ env: [{ name: 'OTEL_JAVAAGENT_EXTENSIONS', value: '/own.jar' }] }, `/own.jar,${EXTENSION}`],
  ])('hides no JAVA_TOOL_OPTIONS or exporter that %j may have from elsewhere', (container, extensions) => {
    const { env } = java(container);
    expect(env).toEqual({
      _JAVA_OPTIONS: `${LAUNCHER} ${TAGS}`,
      OTEL_JAVAAGENT_EXTENSIONS: extensions,
      LANEMESH_TAG: 'gray',
    });
  });

  test.each([
    [[20880, 22222, 50051], 'none'],
    [[22222, 50051, 8080], '8080'],
    [[{ name: 'tri', containerPort: 50052 }, 8080], '8080'],
    [[50051], '50051'],
  ])("takes none of Dubbo's ports in %j for HTTP", (given, expected) => {
    const ports = given.map((port) => (typeof port === 'number' ? { containerPort: port } : port));
    const { pod, warnings } = java({ ports });
    expect(pod.metadata.annotations['lanemesh.io/sidecar-ports']).toBe(expected);
    expect(warnings).toEqual([]);
  });

  test('warns of a tagged Dubbo provider with no agent', () => {
    const { warnings } = inject({ labels: gray, container: { ports: [{ containerPort: 20880 }] } });
    expect(warnings).toEqual([expect.stringContaining("takes base's calls too")]);
  });

  test('gives Nacos and the SDK the tag with no agent too', () => {
    expect(inject({ labels: gray }).env).toEqual({
      LANEMESH_TAG: 'gray',
      'spring.cloud.nacos.discovery.metadata.alicloud.service.tag': 'gray',
    });
  });
});
