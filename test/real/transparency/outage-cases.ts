import { beforeAll, describe, expect, test } from 'vitest';
import { installChart, SYSTEM, until } from '../kubernetes/cluster.js';
import { serviceOf } from '../kubernetes/manifests.js';
import { namespacePair, untilProxied } from './namespaces.js';
import { webDeployment, webPod } from './workloads.js';

const CONTROLLER = { 'app.kubernetes.io/name': 'lanemesh-controller' };

/** They end by removing the chart. */
export function outageCases(cluster) {
  const { inBoth, expectSame } = namespacePair(cluster, 'outage');

  /** Replaces the one pod of a Deployment, and resolves to the new one once kube-proxy leads to it. */
  async function restart(namespace, app) {
    await namespace.kubectl('rollout', 'restart', `deployment/${app}`);
    await namespace.kubectl('rollout', 'status', `deployment/${app}`);
    const [pod] = await cluster.ready(namespace.name, 1, { app });
    await untilProxied(cluster, [pod.ip]);
    return pod;
  }

  const callsAfterRestartOf = (app) => async (namespace) => {
    const { name } = await restart(namespace, app);
    const urls = [app, await cluster.clusterIP(namespace.name, app)];
    const answers = await Promise.all(urls.map((url) => namespace.answers(url)));
    return answers.map((answer) => answer.replaceAll(name, 'new'));
  };

  describe('a restarted backend is reached', () => {
    beforeAll(async () => {
      await inBoth(async (namespace) => {
        await namespace.create();
        const backends = ['cart', 'stock'].flatMap((app) => [serviceOf(app, app, 80, 8080), webDeployment(app)]);
        await namespace.apply([webPod('client'), ...backends]);
        const pods = await namespace.ready(3);
        await namespace.untilClientKnows(pods);
        for (const app of ['cart', 'stock']) {
          await until(async () => expect(await namespace.answers(app)).toMatch(/^[\w-]+:8080$/));
        }
      });
      // Otherwise no pod could start in the injected namespace while the controller is away.
      await installChart(cluster, 'injector.basePodsFailurePolicy=Ignore');
    });

    test('with the controller down', async () => {
      await cluster.kubectl(['-n', SYSTEM, 'scale', 'deployment/lanemesh-controller', '--replicas=0']);
      await cluster.ready(SYSTEM, 0, CONTROLLER);
      await expectSame(callsAfterRestartOf('cart'), ['new:8080', 'new:8080']);
    });

    test('after helm uninstall, which names the pods that still have sidecars', async () => {
      let printed = '';
      await cluster.helm(['uninstall', 'lanemesh', '-n', SYSTEM, '--wait'], { onOutput: (text) => (printed += text) });
      expect(printed).toMatch(/outage-injected.*client/);
      expect(printed).not.toContain('outage-plain');
      await cluster.ready(SYSTEM, 0, { 'app.kubernetes.io/name': 'lanemesh-nacos' });
      await expectSame(callsAfterRestartOf('stock'), ['new:8080', 'new:8080']);
    });
  });
}
