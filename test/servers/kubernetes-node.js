import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { KubernetesApi } from '../../dist/core/kubernetes/api.js';
import { WatchCache } from '../../dist/core/kubernetes/watch-cache.js';
import { RunningPod } from './kubernetes-pod.js';
import { serveServices } from './kubernetes-services.js';
import { runProgram, scratchFolder } from '../../scripts/servers/program.js';

const root = join(import.meta.dirname, '../..');

/** This checkout, laid out as deploy/Dockerfile lays it out. `javaAgent` is the path of the agent's jar. */
export async function lanemeshImage(javaAgent) {
  const preload = join(scratchFolder('preload').folder, 'register.mjs');
  await runProgram(process.execPath, [join(root, 'scripts/bundle-preload.js'), preload]);
  const files = {
    ...Object.fromEntries(['bin', 'dist', 'node_modules', 'package.json'].map((name) => [name, join(root, name)])),
    'agents/register.mjs': preload,
    ...(javaAgent && { 'agents/opentelemetry-javaagent.jar': javaAgent }),
  };
  return {
    entrypoint: ['node', '/opt/lanemesh/bin/lanemesh.js'],
    user: 1337,
    files: Object.fromEntries(Object.entries(files).map(([at, path]) => [`/opt/lanemesh/${at}`, realpathSync(path)])),
  };
}

/**
 * Plays the scheduler, the kubelet, kube-proxy and DNS for a `cluster` that was started with `host: network`. It runs
 * every pod whose images are all in `images`, by name; the others stay pending.
 */
export async function startNode({ cluster, network, images }) {
  const api = KubernetesApi.load(cluster.kubeconfig);
  const { folder, remove } = scratchFolder('node');
  await api.create('/api/v1/nodes', { metadata: { name: 'node' } });
  const services = await serveServices({ api, cluster, network, folder });
  const node = { api, cluster, network, images, folder, etcFiles: services.etcFiles };

  const running = new Map();
  const onChange = () => {
    for (const pod of cache.items()) {
      const { uid, deletionTimestamp } = pod.metadata;
      const known = [...(pod.spec.initContainers ?? []), ...pod.spec.containers].every(({ image }) => images[image]);
      if (known && !running.has(uid) && !deletionTimestamp) running.set(uid, new RunningPod(pod, node));
      const started = running.get(uid);
      if (started && deletionTimestamp) started.terminated ??= started.terminate();
    }
  };
  const cache = new WatchCache(api, '/api/v1/pods', { onChange });

  return {
    api,
    /** The pods of a namespace that have all of `labels`, and are not being deleted. */
    pods: (namespace, labels = {}) =>
      [...running.values()].filter(
        ({ pod: { metadata }, terminated }) =>
          !terminated &&
          metadata.namespace === namespace &&
          Object.entries(labels).every(([name, value]) => metadata.labels?.[name] === value),
      ),
    output: () => [...running.values()].map((pod) => pod.output).join('\n'),
    async stop() {
      cache.stop();
      await services.stop();
      await Promise.all([...running.values()].map((pod) => pod.kill()));
      api.close();
      remove();
    },
  };
}
