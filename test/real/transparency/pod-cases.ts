import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { eventually, SIDECAR, until } from '../kubernetes/cluster.js';
import { curl } from '../kubernetes/curl.js';
import { serviceOf } from '../kubernetes/manifests.js';
import { namespacePair, untilProxied } from './namespaces.js';
import { webContainer, webDeployment, webPod } from './workloads.js';

const SHOP = serviceOf('shop', 'shop', 80, 8080);
const SMALL = { cpu: '100m', memory: '128Mi' };

export function podCases(cluster) {
  const { injected, inBoth, expectSame } = namespacePair(cluster, 'pods');

  describe('pods', () => {
    beforeAll(() => inBoth((namespace) => namespace.create()));
    afterEach(() =>
      inBoth(({ kubectl }) => kubectl('delete', 'deployments,jobs,pods,services,quota', '--all', '--now')),
    );

    test("an init container waits for its database's port", async () => {
      const script = 'until nc -z -w 2 redis 6379; do echo waiting; sleep 1; done';
      const initContainers = [{ name: 'wait', image: 'toolbox:1', command: ['sh', '-c', script] }];
      await expectSame(async (namespace) => {
        await namespace.apply([serviceOf('redis', 'redis', 6379), webPod('shop', {}, { initContainers })]);
        return until(async () => {
          const pod = await namespace.pod('shop');
          if (pod.containers.wait.state.terminated) return 'went on';
          expect(await cluster.logs(pod, 'wait')).toContain('waiting\nwaiting');
          return 'waits';
        });
      }, 'waits');

      await expectSame(async (namespace) => {
        const redis = { command: ['redis-server', '--protected-mode', 'no'], ports: [{ containerPort: 6379 }] };
        await namespace.apply(
          webPod('redis', { ...redis, readinessProbe: { tcpSocket: { port: 6379 }, periodSeconds: 2 } }),
        );
        const [shop] = await namespace.ready(1, { app: 'shop' });
        return cluster.inPod(shop).run('redis-cli', ['-h', 'redis', 'ping']);
      }, 'PONG\n');
    });

    test('a quota on limits admits a pod that has them', () =>
      expectSame(async (namespace) => {
        await namespace.kubectl('create', 'quota', 'team', '--hard=limits.cpu=2,limits.memory=2Gi,requests.cpu=1');
        await namespace.kubectl('wait', 'quota/team', '--for=jsonpath={.status.used}');
        await namespace.apply(
          webPod('limited', { resources: { requests: SMALL, limits: { cpu: '500m', memory: '256Mi' } } }),
        );
        return (await namespace.ready(1)).length;
      }, 1));

    test.each([
      ['Guaranteed', { limits: { cpu: '250m', memory: '128Mi' } }],
      ['Burstable', { requests: SMALL }],
      ['BestEffort', {}],
    ])('a %s pod stays so', (qosClass, resources) =>
      expectSame(async (namespace) => {
        await namespace.apply(webPod('sized', { resources }));
        return (await namespace.ready(1))[0].status.qosClass;
      }, qosClass),
    );

    test("a failed probe's event gives the cause", async () => {
      const often = { periodSeconds: 2, timeoutSeconds: 3, failureThreshold: 1000 };
      const failures = [
        ['readiness', { httpGet: { path: '/status/500', port: 8080 } }, 'statuscode: 500'],
        ['readiness', { httpGet: { path: '/hang', port: 8080 } }, 'Timeout exceeded'],
        ['readiness', { httpGet: { port: 8099 } }, 'connection refused'],
        ['liveness', { httpGet: { path: '/status/404', port: 8080 } }, 'statuscode: 404'],
        ['liveness', { tcpSocket: { port: 8099 } }, 'connection refused'],
      ];
      // One pod carries them all, since each container has probes of its own and any may ask any port.
      const idle = failures.map(([kind, probe], i) => ({
        name: `probe-${i}`,
        image: 'toolbox:1',
        command: ['sleep', 'infinity'],
        [`${kind}Probe`]: { ...probe, ...often },
      }));
      await inBoth((namespace) => namespace.apply(webPod('probed', {}, { containers: [webContainer(), ...idle] })));

      const messages = async ({ name }) => {
        const { items } = await cluster.api.get(`/api/v1/namespaces/${name}/events?fieldSelector=reason=Unhealthy`);
        const of = (i) =>
          items.filter(({ involvedObject }) => involvedObject.fieldPath === `spec.containers{probe-${i}}`);
        return failures.map((_, i) =>
          of(i)
            .map(({ message }) => message)
            .join('\n'),
        );
      };
      const causes = failures.map(([, , cause]) => expect.stringContaining(cause));
      await eventually(() => inBoth(messages)).toEqual({ plain: causes, injected: causes });
    });

    test('a sidecar that restarts does not get its application killed', async () => {
      const probe = { httpGet: { path: '/healthz', port: 8080 }, periodSeconds: 1, timeoutSeconds: 20 };
      const probes = { startupProbe: { ...probe, failureThreshold: 240 }, livenessProbe: probe };
      await injected.apply(webPod('steady', probes));
      // After the second death the kubelet waits ten seconds, in which three probes fail many times over.
      for (const restarts of [1, 2]) {
        const [pod] = await injected.ready(1);
        await cluster.signal(pod, SIDECAR, 'SIGKILL');
        await eventually(async () => (await injected.pod('steady')).containers[SIDECAR]).toMatchObject({
          restartCount: restarts,
          ready: true,
        });
      }
      const [pod] = await injected.ready(1);
      expect(pod.containers.app.restartCount).toBe(0);
      expect(await curl(cluster.network, `${pod.ip}:8080`)).toBe('steady:8080');
    });

    test("a copy from kubectl debug runs, and gets none of its Service's calls", () =>
      expectSame(
        async (namespace) => {
          await namespace.apply([SHOP, webPod('shop'), webPod('client')]);
          const [shop] = await namespace.ready(1, { app: 'shop' });
          const { ip } = await namespace.debugCopy('shop');
          await namespace.ready(3);
          await untilProxied(cluster, [shop.ip]);
          await namespace.untilClientKnows([shop]);
          return [await namespace.answers('shop'), await namespace.answers(`${ip}:8080`)];
        },
        ['shop:8080', 'copy:8080'],
      ));

    test('a Job can call from its first instant, and ends as its program does', () =>
      expectSame(
        async (namespace) => {
          await namespace.apply([SHOP, webPod('shop')]);
          await untilProxied(cluster, [(await namespace.ready(1))[0].ip]);
          return Promise.all([runJob(namespace, 'good', 'shop'), runJob(namespace, 'bad', 'shop/status/500')]);
        },
        [
          { condition: 'Complete', exitCode: 0, printed: 'shop:8080' },
          { condition: 'Failed', exitCode: 22, printed: '' },
        ],
      ));

    async function runJob(namespace, name, url) {
      const containers = [{ name: 'app', image: 'toolbox:1', command: ['curl', '-sf', url] }];
      const spec = { backoffLimit: 0, template: { spec: { restartPolicy: 'Never', containers } } };
      await namespace.apply({ apiVersion: 'batch/v1', kind: 'Job', metadata: { name }, spec });
      const condition = await until(async () => {
        const { status } = JSON.parse(await namespace.kubectl('get', 'job', name, '-o', 'json'));
        return status.conditions.find(({ type }) => type === 'Complete' || type === 'Failed').type;
      });
      const [pod] = await namespace.pods({ 'job-name': name });
      return {
        condition,
        exitCode: pod.containers.app.state.terminated.exitCode,
        printed: await cluster.logs(pod, 'app'),
      };
    }

    // With no sidecar, Kubernetes itself may lose a few here, so there is nothing to compare with.
    test('restarting the one replica of a service under load fails no request', async () => {
      await injected.apply([SHOP, webDeployment('shop')]);
      const replicas = await injected.ready(1);
      await untilProxied(cluster, [replicas[0].ip]);
      await injected.apply(
        webPod('load', { command: ['node', 'load.mjs', 'http://shop'], ports: [], readinessProbe: null }),
      );
      const [load] = await injected.ready(1, { app: 'load' });
      const outcomes = async () => (await cluster.logs(load, 'app')).trim().split('\n');
      const answerOf = ({ name }) => `200 ${name}:8080`;
      await eventually(outcomes).toContain(answerOf(replicas[0]));

      for (let round = 0; round < 3; round++) {
        await injected.kubectl('rollout', 'restart', 'deployment/shop');
        await injected.kubectl('rollout', 'status', 'deployment/shop');
        replicas.push(...(await injected.ready(1, { app: 'shop' })));
        await eventually(outcomes).toContain(answerOf(replicas.at(-1)));
      }
      expect(await outcomes()).toEqual(replicas.map(answerOf));
    });
  });
}
