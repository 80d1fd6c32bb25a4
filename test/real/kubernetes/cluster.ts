import { dirname, join } from 'node:path';
import { expect, onTestFailed, vi } from 'vitest';
import { lanemeshImage, startNode } from '../../servers/kubernetes-node.js';
import { startKubernetes } from '../../../scripts/servers/kubernetes.js';
import { nacosBinary } from '../../../scripts/servers/nacos.js';
import { createNetwork } from '../../../scripts/servers/network.js';
import { root } from '../../support/processes.js';

export const chart = join(root, 'deploy/chart');
export const SYSTEM = 'lanemesh-system';

/** Pods take long to start on a busy machine, and each look costs a process. */
const patience = { timeout: 240_000, interval: 500 };
export const eventually = (look) => expect.poll(look, patience);
/** For hooks, where `expect.poll` is not allowed. */
export const until = (check) => vi.waitFor(check, patience);

export const programImage = (path) => ({ entrypoint: ['/app/program'], files: { '/app/program': path } });

/** A control plane and a stand-in node, on a private network. It can run the chart, `chain`, and `images`. */
export async function startCluster(scope, { images = {}, javaAgent = undefined } = {}) {
  const network = await createNetwork();
  scope.defer(network.close);
  const cluster = await startKubernetes({ host: network });
  scope.defer(cluster.stop);
  const node = await startNode({
    cluster,
    network,
    images: {
      'lanemesh:0.1.0': await lanemeshImage(javaAgent),
      'qingpan/rnacos:v0.8.8': programImage(await nacosBinary()),
      chain: { entrypoint: ['node', '/app/chain-service.mjs'], files: { '/app': dirname(import.meta.filename) } },
      ...images,
    },
  });
  scope.defer(node.stop);

  return {
    ...cluster,
    network,
    node,
    api: node.api,
    /** Resolves to what kubectl prints, warnings included. */
    apply: (objects, ...flags) =>
      cluster.kubectlOutput(['apply', '-f', '-', ...flags], {
        input: [objects]
          .flat()
          .map((object) => JSON.stringify(object))
          .join('\n'),
      }),
    clusterIP: async (namespace, name) =>
      (await node.api.get(`/api/v1/namespaces/${namespace}/services/${name}`)).spec.clusterIP,
    /** Waits until exactly `count` pods have these labels and all are ready, and resolves to them. */
    async ready(namespace, count, labels = {}) {
      const states = () => node.pods(namespace, labels).map((pod) => pod.ready || (pod.failure?.message ?? false));
      await until(() => expect(states()).toEqual(Array(count).fill(true)));
      return node.pods(namespace, labels);
    },
    showPodsOnFailure: () => onTestFailed(() => console.error(node.output())),
  };
}
