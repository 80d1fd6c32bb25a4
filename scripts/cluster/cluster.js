import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { kubernetesBinary, kubernetesTools } from '../servers/kubernetes-binaries.js';
import { flags, startKubernetes } from '../servers/kubernetes.js';
import { createNamespace } from '../servers/namespace.js';
import { requireTool, runProgram } from '../servers/program.js';
import { API_SERVICE_ADDRESS, NO_PROXY, NODE, SERVICE_RANGES } from './addresses.js';
import { cgroupsNamed, createCgroup } from './cgroups.js';
import { ctr, loadImages, standardImages } from './images.js';
import { configureNodeNetwork, nodePrograms, startNode } from './node.js';

/** Fetches and builds whatever a cluster needs and the cache lacks, and resolves to the standard images. */
export async function prepareCluster() {
  if (process.getuid?.() !== 0) throw new Error('a cluster takes Linux and root, for its namespaces');
  await nodePrograms();
  await kubernetesTools();
  for (const name of ['kube-apiserver', 'kube-controller-manager', 'kube-scheduler']) await kubernetesBinary(name);
  return standardImages();
}

/** The API server shows this to its clients and to the kubelet. */
async function createCertificate(folder) {
  const [certFile, keyFile] = [join(folder, 'api.crt'), join(folder, 'api.key')];
  const addresses = ['127.0.0.1', NODE.ipv4, API_SERVICE_ADDRESS].map((address) => `IP:${address}`);
  const names = ['', '.svc', '.svc.cluster.local'].map((suffix) => `DNS:kubernetes.default${suffix}`);
  await runProgram(requireTool('openssl', 'openssl'), [
    ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '365'],
    ...['-subj', '/CN=kube-apiserver', '-addext', `subjectAltName=${[...addresses, ...names]}`],
    ...['-out', certFile, '-keyout', keyFile],
  ]);
  return { certFile, keyFile };
}

function startControlPlane(network, folder, certificate) {
  const { certFile, keyFile } = certificate;
  return startKubernetes({
    host: network,
    parent: folder,
    certificate,
    controllers: ['*'],
    apiServerFlags: flags({
      'bind-address': '0.0.0.0',
      'advertise-address': NODE.ipv4,
      'endpoint-reconciler-type': 'lease',
      'service-cluster-ip-range': SERVICE_RANGES,
      'allow-privileged': true,
      'kubelet-preferred-address-types': 'InternalIP',
      'kubelet-client-certificate': certFile,
      'kubelet-client-key': keyFile,
      // With an etcd as old as Debian's, this estimate waits in vain and fills the log.
      'feature-gates': 'SizeBasedListCostEstimate=false',
    }),
    managerFlags: flags({ 'root-ca-file': certFile, 'flex-volume-plugin-dir': join(folder, 'volume-plugins') }),
  });
}

/** Starts the program that cleans up after this process, and gives a function that makes it do so now. */
function startSweeper(folder, cgroups) {
  const sweeper = spawn(process.execPath, [join(import.meta.dirname, 'sweeper.js'), folder, ...cgroups], {
    detached: true,
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  const exited = once(sweeper, 'exit');
  return async () => {
    sweeper.stdin.end();
    await exited;
  };
}

/**
 * Starts a dual-stack Kubernetes cluster of one node, with the standard images and `images`. It lives in namespaces of
 * its own, has no way out, and ends with this process, however that ends. Needs root.
 *
 * The result has all that `startKubernetes` gives, and `network`, the node's namespace, from which pods and Services are
 * reached. `ctr(args)` runs containerd's client, and `load(images)` adds images.
 */
export async function startCluster({ images = [] } = {}) {
  const allImages = [...(await prepareCluster()), ...images];
  const folder = mkdtempSync(join(tmpdir(), 'lanemesh-cluster-'));
  const socket = join(folder, 'containerd.sock');
  const cgroups = cgroupsNamed(basename(folder));
  const sweep = startSweeper(folder, cgroups);
  let namespace;
  const stop = async () => {
    await namespace?.close();
    await sweep();
  };

  try {
    cgroups.forEach(createCgroup);
    namespace = await createNamespace();
    const network = {
      ...namespace,
      start: (command, args, options) =>
        namespace.start(command, args, { ...options, env: { ...NO_PROXY, ...options?.env } }),
    };
    await configureNodeNetwork(network);
    const controlPlane = await startControlPlane(network, folder, await createCertificate(folder));
    const { hostKubeconfig: kubeconfig, caFile, kubectl } = controlPlane;
    const schedulerFlags = flags({ kubeconfig, 'leader-elect': false, 'secure-port': 0 });
    const scheduler = network.start(await kubernetesBinary('kube-scheduler'), schedulerFlags);
    const node = await startNode({ network, folder, cgroups, socket, kubeconfig, caFile });

    await node.until(() => ctr(socket, ['version']));
    await loadImages(socket, allImages);
    await node.until(async () => {
      const { spec, status } = JSON.parse(await kubectl(['get', 'node', NODE.name, '--output=json']));
      return !spec.taints && status.conditions.some(({ type, status }) => type === 'Ready' && status === 'True');
    });
    return {
      ...controlPlane,
      folder,
      socket,
      network,
      /** Resolves if one of the node's programs ends, which ends them all. */
      nodeEnded: node.exited,
      ctr: (args) => ctr(socket, args),
      load: (more) => loadImages(socket, more),
      output: () => [controlPlane.output(), scheduler.output, node.output].join('\n'),
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
