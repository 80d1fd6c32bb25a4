import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, onTestFailed, vi } from 'vitest';
import { KubernetesApi } from '../../../core/kubernetes/api.js';
import { startCluster } from '../../../scripts/cluster/cluster.js';
import { toolboxImage } from '../../servers/toolbox-image.js';
import { root, Scope } from '../../support/processes.js';

export const chart = join(root, 'deploy/chart');
export const SYSTEM = 'lanemesh-system';
export const SIDECAR = 'lanemesh-sidecar';
const FINALIZER = 'example.com/test';

/** Pods take long to start on a busy machine, and each look costs a process. */
const patience = { timeout: 240_000, interval: 500 };
export const eventually = (look) => expect.poll(look, patience);
/** For hooks, where `expect.poll` is not allowed. */
export const until = (check) => vi.waitFor(check, patience);

function describePod({ metadata, spec, status }) {
  const statuses = [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])];
  const [ip, ipv6] = (status.podIPs ?? []).map((address) => address.ip);
  return {
    name: metadata.name,
    namespace: metadata.namespace,
    path: `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}`,
    metadata,
    spec,
    status,
    ip,
    ipv6,
    isReady: status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false,
    /** Each container's status, by name. */
    containers: Object.fromEntries(statuses.map((container) => [container.name, container])),
  };
}

/** What tests do to a cluster, beyond what its launcher offers. */
function operations(cluster) {
  const { api, kubectl } = cluster;

  /** The pods of a namespace that have all of `labels`, with those that are being deleted. */
  async function pods(namespace, labels = {}) {
    const labelSelector = Object.entries(labels).map(([name, value]) => `${name}=${value}`);
    const { items } = await api.get(`/api/v1/namespaces/${namespace}/pods?${new URLSearchParams({ labelSelector })}`);
    return items.map(describePod);
  }
  const pod = async (namespace, name) => describePod(await api.get(`/api/v1/namespaces/${namespace}/pods/${name}`));

  return {
    pods,
    pod,
    /** Resolves to what kubectl prints, warnings included. */
    apply: (objects, ...flags) =>
      cluster.kubectlOutput(['apply', '-f', '-', ...flags], {
        input: [objects]
          .flat()
          .map((object) => JSON.stringify(object))
          .join('\n'),
      }),
    clusterIP: async (namespace, name) =>
      (await api.get(`/api/v1/namespaces/${namespace}/services/${name}`)).spec.clusterIP,
    /** Waits until exactly `count` pods have these labels and all are ready, and resolves to them. */
    ready: (namespace, count, labels = {}) =>
      until(async () => {
        const found = await pods(namespace, labels);
        const states = found.map(({ name, isReady, metadata }) => (isReady && !metadata.deletionTimestamp) || name);
        expect(states).toEqual(Array(count).fill(true));
        return found;
      }),
    /** Something with the `run` of a network's host, which runs programs in a pod's first container. */
    inPod: ({ namespace, name, spec }) => ({
      run: (command, args = []) =>
        kubectl(['-n', namespace, 'exec', name, '-c', spec.containers[0].name, '--', command, ...args]),
    }),
    logs: ({ namespace, name }, container) => kubectl(['-n', namespace, 'logs', name, '-c', container]),
    /** Sends a signal to a container's first process. */
    signal: ({ containers }, container, signal) =>
      cluster.ctr([
        'tasks',
        'kill',
        '--signal',
        signal,
        containers[container].containerID.replace('containerd://', ''),
      ]),

    /** Keeps a pod's record past its deletion. Resolves to a function that waits for its end, and gives that record. */
    async keepRecord({ namespace, name, path }) {
      await api.patch(path, { metadata: { finalizers: [FINALIZER] } });
      return async () => {
        const ended = await until(async () => {
          const now = await pod(namespace, name);
          expect(now.status.phase).toMatch(/Succeeded|Failed/);
          return now;
        });
        await api.patch(path, { metadata: { finalizers: null } });
        return ended;
      };
    },

    /** Every pod's state, the latest warnings, and the last words of each container that is not ready. */
    async report() {
      const warnings = await kubectl([
        'get',
        'events',
        '-A',
        '--field-selector=type=Warning',
        '--sort-by=lastTimestamp',
      ]);
      const parts = [await kubectl(['get', 'pods', '-A', '-o', 'wide']), warnings.split('\n').slice(-20).join('\n')];
      for (const { namespace, name, containers } of (await api.get('/api/v1/pods')).items.map(describePod)) {
        for (const container of Object.values(containers).filter(({ ready }) => !ready)) {
          const log = await kubectl(['-n', namespace, 'logs', name, '-c', container.name, '--tail=15']).catch(() => '');
          if (log) parts.push(`${namespace}/${name} ${container.name}:\n${log}`);
        }
      }
      return parts.join('\n');
    },
  };
}

/**
 * A real cluster for the tests of one file, with the image `toolbox` and those of `images()`. The object is filled
 * before the first test, and then `prepare()` runs.
 */
export function clusterForFile({ images = async () => [], prepare }) {
  const scope = new Scope();
  const cluster = { scope };
  beforeAll(async () => {
    Object.assign(cluster, await startCluster({ images: [await toolboxImage(), ...(await images())] }));
    scope.defer(cluster.stop);
    cluster.api = KubernetesApi.load(cluster.kubeconfig);
    scope.defer(() => cluster.api.close());
    Object.assign(cluster, operations(cluster));
    await prepare().catch(async (error) => {
      throw new Error(`${error.message}\n${await cluster.report()}`);
    });
  });
  beforeEach(() => onTestFailed(async () => console.error(await cluster.report())));
  afterAll(scope.close);
  return cluster;
}

/** Installs or upgrades the chart, with its own Nacos and no gateway. */
export const installChart = (cluster, ...values) =>
  cluster.helm([
    ...['upgrade', '--install', 'lanemesh', chart, '-n', SYSTEM, '--create-namespace', '--wait'],
    ...['nacos.enabled=true', 'gateway.enabled=false', ...values].map((value) => `--set=${value}`),
  ]);
