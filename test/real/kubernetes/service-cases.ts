import { beforeAll, describe, expect, test } from 'vitest';
import { manifestOf } from '../../support/lane-objects.js';
import { lanemesh } from '../../support/processes.js';
import { eventually, SIDECAR, SYSTEM, until } from './cluster.js';
import { curl } from './curl.js';
import { chainContainer, ingressOf, laneOn, namespaceOf, podOf, serviceOf, TAG } from './manifests.js';

const exitCodeOf = ({ containers }, name) => containers[name].state.terminated.exitCode;
const endOf = ({ containers }, name) => Date.parse(containers[name].state.terminated.finishedAt);

/** The sidecar ended cleanly, and not before the application. */
function expectSidecarEndedLast(pod) {
  expect([exitCodeOf(pod, 'app'), exitCodeOf(pod, SIDECAR)]).toEqual([0, 0]);
  expect(endOf(pod, SIDECAR)).toBeGreaterThanOrEqual(endOf(pod, 'app'));
}

/** They end by removing the controller. */
export function serviceCases(cluster) {
  describe('over plain Services', () => {
    // While many pods start at once, a busy machine can take longer than the API server waits for a webhook.
    const apply = (objects) => until(() => cluster.apply(objects, '-n', 'sae'));
    const inPod = async (name) => cluster.inPod(await cluster.pod('sae', name));
    const chain = async (tag) =>
      curl(cluster.network, await cluster.clusterIP(SYSTEM, 'lanemesh-gateway'), {
        headers: ['host: sae.test', `t: ${tag}`],
      });
    const configOfA = async () =>
      JSON.parse(await (await inPod('sae-a')).run('curl', ['-s', '127.0.0.1:15020/config']));
    const readinessProbe = { httpGet: { path: '/health', port: 20002 }, periodSeconds: 1, timeoutSeconds: 20 };
    const b = chainContainer('B', 20002, 'http://sae-c', {
      readinessProbe,
      livenessProbe: { tcpSocket: { port: 20002 }, periodSeconds: 2, timeoutSeconds: 20 },
      startupProbe: { tcpSocket: { port: 20002 }, periodSeconds: 1, failureThreshold: 240 },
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
        ...['', 'g2'].map((tag) =>
          pod('sae-b', tag, b, {}, { securityContext: { runAsUser: 1337, runAsGroup: 1337 } }),
        ),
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
      const flags = ['--classic-sidecar', `--store=nacos://lanemesh-nacos.${SYSTEM}.svc:8848`];
      const { stdout: input } = await lanemesh(['inject', '-f', '-', ...flags], { input: JSON.stringify(classic) });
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
        const [done] = await cluster.pods('sae', { app });
        expect(await cluster.logs(done, 'app')).toBe('Bg2 -> Cg2\n');
        expect(exitCodeOf(done, SIDECAR)).toBe(0);
        if (app === 'native') expectSidecarEndedLast(done);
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
      expect(await curl(cluster.network, `${ip}:15006`)).toBe('Sg2 -> Bg2 -> Cg2');
    });

    test('a pod takes no calls while its readiness probe fails', async () => {
      const [a, b] = [await inPod('sae-a'), await inPod('sae-b-g2')];
      const viaProxy = ['--noproxy', '', '-x', '127.0.0.1:15001'];
      const byName = () => curl(a, 'http://sae-b:1', { headers: [`baggage: ${TAG}=g2`], flags: viaProxy });
      expect(await byName()).toBe('Bg2 -> Cg2');
      await curl(b, '127.0.0.1:20002/health=503', { count: 1 });
      await eventually(byName).toBe('B -> Cg2');
      await eventually(() => chain('g2')).toBe('Ag2 -> B -> Cg2');
      await curl(b, '127.0.0.1:20002/health=200', { count: 1 });
      await eventually(() => chain('g2')).toBe('Ag2 -> Bg2 -> Cg2');
    });

    test('a TCP probe fails when the application closes its port, though the sidecar still listens', async () => {
      const restarts = async () => {
        const { containers } = await cluster.pod('sae', 'sae-b-g2');
        return [containers.app.restartCount, containers[SIDECAR].restartCount];
      };
      expect(await restarts()).toEqual([0, 0]);
      await curl(await inPod('sae-b-g2'), '127.0.0.1:20002/close', { count: 1 });
      await eventually(restarts).toEqual([1, 0]);
      const events = await cluster.kubectl(['-n', 'sae', 'events', '--for=pod/sae-b-g2']);
      expect(events).toContain('failed liveness probe');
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

      const ended = await cluster.keepRecord(slow);
      await cluster.kubectl(['-n', 'sae', 'delete', 'pod', 'slow-g1', '--wait=false']);
      await eventually(registered).toBe(false);
      expect(await curl(cluster.network, `${slow.ip}:8080`)).toBe('Slowg1 -> Cg1');
      // The container may end before kubectl has heard that the command did.
      await cluster
        .inPod(slow)
        .run('touch', ['/tmp/go'])
        .catch(() => undefined);
      expectSidecarEndedLast(await ended());
    });

    test('traffic keeps its lanes with no controller', async () => {
      const labels = { 'app.kubernetes.io/name': 'lanemesh-controller' };
      const controllers = await cluster.ready(SYSTEM, 2, labels);
      // Frozen first, so that they get no chance to tidy up.
      for (const controller of controllers) await cluster.signal(controller, 'controller', 'SIGSTOP');
      await cluster.kubectl(['-n', SYSTEM, 'scale', 'deployment/lanemesh-controller', '--replicas=0']);
      for (const controller of controllers) await cluster.signal(controller, 'controller', 'SIGKILL');
      await cluster.ready(SYSTEM, 0, labels);
      expect([await chain('g1'), await chain('none')]).toEqual(['Ag1 -> B -> Cg1', 'A -> B -> C']);
    });
  });
}
