import { readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { jaegerBinary } from '../../scripts/servers/jaeger.js';
import { kubernetesTools } from '../../scripts/servers/kubernetes-binaries.js';
import { requireTool, runProgram } from '../../scripts/servers/program.js';
import { LIGHT_JVM, springJars } from '../../scripts/servers/spring.js';
import { manifestOf } from '../support/lane-objects.js';
import { root, Scope } from '../support/processes.js';
import { eventually, programImage, startCluster, SYSTEM, until } from './kubernetes/cluster.js';
import {
  chainContainer,
  deploymentOf,
  ingressOf,
  namespaceOf,
  podOf,
  serviceOf,
  variables,
} from './kubernetes/manifests.js';

const TAG = 'alicloud.service.tag';
const NACOS = `lanemesh-nacos.${SYSTEM}.svc`;
const scope = new Scope();
let cluster;
let gateway;

/** The commands of the walkthrough that can run here, each with the output that the page shows. */
const walkthrough = [
  ...readFileSync(join(root, 'docs/walkthrough.md'), 'utf8').matchAll(/^\$ (.+)\n((?:[^$`].*\n)*)/gm),
]
  .map(([, command, output]) => ({ command, output }))
  .filter(({ command }) => !/^docker|^kind|port-forward/.test(command));

async function type(command) {
  const { kubectl, helm } = await kubernetesTools();
  const PATH = [dirname(kubectl), dirname(helm), process.env.PATH].join(':');
  return runProgram('sh', ['-c', command], { cwd: root, env: { ...cluster.toolEnv, PATH } });
}

/** What curl prints for `count` requests, without repeats and without addresses. */
async function curl(url, headers = [], { from = cluster.network, count = 10 } = {}) {
  const options = ['-s', '--noproxy', '*', '--max-time', '30', '-w', '\\n', ...headers.flatMap((line) => ['-H', line])];
  const printed = await from.run('curl', [...options, ...Array(count).fill(url)]).catch(({ message }) => message);
  return [
    ...new Set(
      printed
        .replace(/\[[\w.=]+\]/g, '')
        .split('\n')
        .filter(Boolean),
    ),
  ]
    .sort()
    .join(' | ');
}

const inLane = (tag) => [`baggage: ${TAG}=${tag}`];
const laneOn = (header, tag, namespace) =>
  manifestOf('Lane', tag, { group: 'shop', match: { all: [{ header, equals: tag }] } }, namespace);

beforeAll(async () => {
  const jars = await springJars();
  const jdk = join(realpathSync(requireTool('java', 'a JDK')), '../..');
  const jvm = (jar) => ({
    entrypoint: [join(jdk, 'bin/java'), '-Duser.home=/tmp', '-jar', '/app.jar'],
    files: { '/app.jar': jar, [jdk]: jdk },
  });
  cluster = await startCluster(scope, {
    javaAgent: jars.agent,
    images: {
      'node:24-slim': {},
      'jaegertracing/jaeger:2.12.0': programImage(await jaegerBinary()),
      'spring-b': jvm(jars.b),
      'spring-c': jvm(jars.c),
    },
  });
  await type(walkthrough[0].command).catch((error) => {
    throw new Error(`${error.message}\n${cluster.node.output()}`);
  });
  gateway = await cluster.clusterIP(SYSTEM, 'lanemesh-gateway');
});
beforeEach(() => cluster.showPodsOnFailure());
afterAll(scope.close);

test('the walkthrough works as written, on programs that forward no header', async () => {
  for (const { command, output } of walkthrough.slice(1)) {
    const headers = [...command.matchAll(/-H "(.+?)"/g)].map(([, line]) => line);
    if (command.startsWith('curl')) await eventually(() => curl(gateway, headers)).toBe(output.trim());
    else await type(command);
  }
  const jaeger = await cluster.clusterIP(SYSTEM, 'lanemesh-jaeger');
  await eventually(() => curl(`${jaeger}:16686/api/traces?service=b-sidecar&limit=1`, [], { count: 1 })).toContain(
    'traceID',
  );
  await cluster.kubectl(['-n', 'shop', 'delete', 'deployments,ingresses', '--all']);
});

test("MSE's Deployments, with their labels unchanged, follow a lane until it is disabled", async () => {
  const deployment = (letter, port, tag, container) => {
    const service = `spring-cloud-${letter}`;
    const name = tag ? `${service}-${tag}` : service;
    const labels = { ...(tag && { [TAG]: tag }), app: name, msePilotCreateAppName: service, msePilotAutoEnable: 'on' };
    const livenessProbe = { tcpSocket: { port }, initialDelaySeconds: 30, periodSeconds: 60 };
    return deploymentOf(name, labels, { ...container, name: service, ports: [{ containerPort: port }], livenessProbe });
  };
  const env = variables({ 'spring.cloud.nacos.discovery.server-addr': NACOS, JAVA_TOOL_OPTIONS: LIGHT_JVM.join(' ') });
  const a = chainContainer('A', 20001, 'http://sc-b:20002/b');
  // B is a JVM, so only the mounted agent carries the lane to C. The only C that Spring finds in Nacos is the gray one.
  await cluster.apply([
    deployment('a', 20001, '', a),
    deployment('a', 20001, 'gray', a),
    deployment('b', 20002, '', { image: 'spring-b', env }),
    deployment('c', 20003, '', chainContainer('C', 20003)),
    deployment('c', 20003, 'gray', { image: 'spring-c', env }),
    serviceOf('sc-a', 'spring-cloud-a', 20001),
    serviceOf('sc-b', 'spring-cloud-b', 20002),
    ingressOf('mse.test', 'sc-a', 20001),
  ]);
  const pods = await cluster.ready('default', 5);
  for (const { history } of pods) {
    expect(history.filter((step) => step.startsWith('start')).slice(0, 3)).toEqual(
      ['agent', 'capture', 'sidecar'].map((name) => `start lanemesh-${name}`),
    );
  }

  const services = ['a', 'b', 'c'].map((letter) => `spring-cloud-${letter}`);
  await cluster.apply([manifestOf('LaneGroup', 'shop', { services }), laneOn('canary', 'gray')]);
  const chain = (...headers) => curl(`${gateway}/a`, ['host: mse.test', ...headers]);
  await eventually(() => chain('canary: gray')).toBe('Agray -> B -> Cgray');
  expect(await chain()).toBe('A -> B -> C');
  await eventually(() => cluster.kubectl(['get', 'lanes'])).toMatch(
    /TAG +ENABLED +RULE +INSTANCES.*\ngray +shop +gray +true +header canary equals gray +2 .*Ready/,
  );
  const nacos = await cluster.clusterIP(SYSTEM, 'lanemesh-nacos');
  const listed = await cluster.network.run('curl', [
    '-s',
    '--noproxy',
    '*',
    `${nacos}:8848/nacos/v1/ns/instance/list?serviceName=sc-C`,
  ]);
  expect(JSON.parse(listed).hosts).toMatchObject([{ metadata: { [TAG]: 'gray' } }]);

  await cluster.kubectl(['patch', 'lane', 'gray', '--type=merge', '-p', '{"spec": {"enabled": false}}']);
  await eventually(() => chain('canary: gray')).toBe('A -> B -> C');
  await cluster.kubectl(['delete', 'deployments', '--all']);
});

describe('over plain Services', () => {
  // While many pods start at once, a busy machine can take longer than the API server waits for a webhook.
  const apply = (objects) => until(() => cluster.apply(objects, '-n', 'sae'));
  const podNamed = (name) => cluster.node.pods('sae').find(({ pod }) => pod.metadata.name === name);
  const chain = (tag) => curl(gateway, ['host: sae.test', `t: ${tag}`]);
  const configOfA = async () =>
    JSON.parse(await podNamed('sae-a').host.run('curl', ['-s', '--noproxy', '*', '127.0.0.1:15020/config']));
  const readinessProbe = { httpGet: { path: '/health', port: 20002 }, periodSeconds: 1, timeoutSeconds: 20 };
  const b = chainContainer('B', 20002, 'http://sae-c', {
    readinessProbe,
    livenessProbe: { tcpSocket: { port: 20002 } },
  });
  const pod = (app, tag, container, labels = {}, spec = {}) =>
    podOf(tag ? `${app}-${tag}` : app, { app, ...(tag && { [TAG]: tag }), ...labels }, container, spec);

  beforeAll(async () => {
    await cluster.apply(namespaceOf('sae', { 'lanemesh.io/inject': 'enabled' }));
    await apply(['a', 'b', 'c'].map((letter, i) => serviceOf(`sae-${letter}`, `sae-${letter}`, 80, 20001 + i)));
    const a = chainContainer('A', 20001, `http://${await cluster.clusterIP('sae', 'sae-b')}`);
    await apply([
      ...['', 'g1', 'g2'].map((tag) => pod('sae-a', tag, a)),
      // B runs under the user and group that a sidecar often has, and C has no sidecar.
      ...['', 'g2'].map((tag) => pod('sae-b', tag, b, {}, { securityContext: { runAsUser: 1337, runAsGroup: 1337 } })),
      ...['', 'g1', 'g2'].map((tag) =>
        pod('sae-c', tag, chainContainer('C', 20003), { 'lanemesh.io/inject': 'disabled' }),
      ),
      ingressOf('sae.test', 'sae-a', 80),
      manifestOf('LaneGroup', 'shop', { services: ['sae-a', 'sae-b', 'sae-c'] }, 'sae'),
      ...['g1', 'g2'].map((tag) => laneOn('t', tag, 'sae')),
    ]);
  });

  test('g1 and g2 each take their own chain', async () => {
    await cluster.ready('sae', 8);
    await eventually(() => chain('g1')).toBe('Ag1 -> B -> Cg1');
    await eventually(() => chain('g2')).toBe('Ag2 -> Bg2 -> Cg2');
    await eventually(() => chain('none')).toBe('A -> B -> C');
  });

  test('a lane of the same name in another namespace steers nothing here', async () => {
    const everything = manifestOf('Lane', 'g1', { group: 'shop', ratio: 100 });
    await cluster.apply([manifestOf('LaneGroup', 'shop', { services: ['sae-a', 'sae-b', 'sae-c'] }), everything]);
    await eventually(async () => (await configOfA()).lanes.map(({ spec }) => spec.ratio)).toContain(100);
    expect([await chain('none'), await chain('g1')]).toEqual(['A -> B -> C', 'Ag1 -> B -> Cg1']);
  });

  test('a Job calls in its own lane from its first instant, and finishes, with either kind of sidecar', async () => {
    const script = "fetch('http://sae-b').then((answer) => answer.text()).then(console.log)";
    const job = (name, code) => {
      const container = { name: 'app', image: 'node:24-slim', command: ['node', '-e', code] };
      const { metadata, spec } = podOf(name, { [TAG]: 'g2', app: name }, container, { restartPolicy: 'Never' });
      return { apiVersion: 'batch/v1', kind: 'Job', metadata: { name }, spec: { template: { metadata, spec } } };
    };
    await apply(job('native', script));
    const classic = job('classic', `${script}.then(() => fetch('http://127.0.0.1:15020/quit', { method: 'POST' }))`);
    const inject = [
      join(root, 'bin/lanemesh.js'),
      'inject',
      '-f',
      '-',
      '--classic-sidecar',
      `--store=nacos://${NACOS}:8848`,
    ];
    const input = await runProgram(process.execPath, inject, { input: JSON.stringify(classic) });
    await cluster.kubectl(['-n', 'sae', 'apply', '-f', '-'], { input });

    await cluster.kubectl([
      '-n',
      'sae',
      'wait',
      '--for=condition=Complete',
      '--timeout=4m',
      'job/native',
      'job/classic',
    ]);
    for (const app of ['native', 'classic']) {
      const [{ containers, history }] = cluster.node.pods('sae', { app });
      expect(containers.app.program.stdout).toBe('Bg2 -> Cg2\n');
      expect(history.at(-1)).toBe('exit lanemesh-sidecar 0');
    }
  });

  test('without capture, a pod is admitted to a restricted namespace and calls by lane', async () => {
    await cluster.apply(namespaceOf('strict', { 'pod-security.kubernetes.io/enforce': 'restricted' }));
    const securityContext = {
      ...{ runAsUser: 1000, runAsNonRoot: true, allowPrivilegeEscalation: false },
      ...{ capabilities: { drop: ['ALL'] }, seccompProfile: { type: 'RuntimeDefault' } },
    };
    const container = chainContainer('S', 8080, 'http://sae-b.sae', { securityContext });
    const strict = (capture) => pod('s', 'g2', container, {}, { annotations: { 'lanemesh.io/capture': capture } });
    await eventually(() => cluster.apply(strict('iptables'), '-n', 'strict').catch(String)).toContain(
      'violates PodSecurity',
    );
    await cluster.apply(strict('none'), '-n', 'strict');
    const [{ ip }] = await cluster.ready('strict', 1);
    expect(await curl(`${ip}:15006`)).toBe('Sg2 -> Bg2 -> Cg2');
  });

  test('a pod takes no calls while its readiness probe fails', async () => {
    const { host } = podNamed('sae-b-g2');
    const byName = () => curl('http://sae-b:1', ['host: sae-b:1', ...inLane('g2')], { from: viaProxy });
    const viaProxy = {
      run: (command, args) => podNamed('sae-a').host.run(command, [...args, '--noproxy', '', '-x', '127.0.0.1:15001']),
    };
    expect(await byName()).toBe('Bg2 -> Cg2');
    await curl('127.0.0.1:20002/health=503', [], { from: host, count: 1 });
    await eventually(byName).toBe('B -> Cg2');
    await eventually(() => chain('g2')).toBe('Ag2 -> B -> Cg2');
    await curl('127.0.0.1:20002/health=200', [], { from: host, count: 1 });
    await eventually(() => chain('g2')).toBe('Ag2 -> Bg2 -> Cg2');
  });

  test('a TCP probe fails when the application closes its port, though the sidecar still listens', async () => {
    const running = podNamed('sae-b-g2');
    const isAlive = () => running.perform('app', running.containers.app.spec.livenessProbe);
    expect(await isAlive()).toBe(true);
    await curl('127.0.0.1:20002/close', [], { from: running.host, count: 1 });
    await eventually(isAlive).toBe(false);
    expect(running.history.filter((step) => /exit (?:app|lanemesh-sidecar)/.test(step))).toEqual([]);
  });

  test('a terminating pod leaves the store while its application still runs, and its sidecar ends last', async () => {
    const lifecycle = { preStop: { exec: { command: ['sh', '-c', 'until [ -e /tmp/go ]; do sleep 0.2; done'] } } };
    await apply(
      pod(
        'slow',
        'g1',
        chainContainer('Slow', 8080, 'http://sae-c', { lifecycle }),
        {},
        { terminationGracePeriodSeconds: 600 },
      ),
    );
    const [slow] = await cluster.ready('sae', 1, { app: 'slow' });
    const registered = async () => (await configOfA()).services['sae/slow']?.some(({ healthy }) => healthy) ?? false;
    await eventually(registered).toBe(true);

    await cluster.kubectl(['-n', 'sae', 'delete', 'pod', 'slow-g1', '--wait=false']);
    await eventually(registered).toBe(false);
    expect(await curl(`${slow.ip}:8080`)).toBe('Slowg1 -> Cg1');
    await slow.perform('app', { exec: { command: ['touch', '/tmp/go'] } });
    await slow.terminated;
    expect(slow.history.slice(-2)).toEqual(['exit app SIGTERM', 'exit lanemesh-sidecar 0']);
  });

  test('traffic keeps its lanes with no controller', async () => {
    const controllers = cluster.node.pods(SYSTEM, { 'app.kubernetes.io/name': 'lanemesh-controller' });
    expect(controllers).toHaveLength(2);
    await Promise.all(controllers.map((controller) => controller.kill()));
    expect([await chain('g1'), await chain('none')]).toEqual(['Ag1 -> B -> Cg1', 'A -> B -> C']);
  });
});
