import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { kubernetesBinary, kubernetesTools } from './kubernetes-binaries.js';
import { freePort, loopback } from './loopback.js';
import { answers, requireTool, runProgram, scratchFolder } from './program.js';

const CONTROLLERS = 'deployment,replicaset,job,endpointslice,serviceaccount,garbagecollector,namespace'.split(',');

export const flags = (values) => Object.entries(values).map(([name, value]) => `--${name}=${value}`);

/**
 * Starts a control plane on loopback, this machine's or that of a `host` on a private network: etcd, the API server with
 * RBAC and, unless `controllers` is empty, the controller manager. It runs no pods; scripts/cluster/ adds a node.
 * `certificate` is `{ certFile, keyFile }`, self-signed, and `parent` the folder to keep its state in.
 *
 * `kubeconfig` is an administrator's file, and `kubeconfigFor(token)` writes another's. `kubectl(args, { input })` and
 * `helm(args)` resolve to the standard output, and reject on failure.
 */
export async function startKubernetes({
  controllers = CONTROLLERS,
  apiServerFlags = [],
  managerFlags = [],
  host = loopback,
  certificate = undefined,
  parent = undefined,
} = {}) {
  const etcdBinary = requireTool('etcd', 'etcd-server');
  const tools = await kubernetesTools();
  const apiServerBinary = await kubernetesBinary('kube-apiserver');
  const managerBinary = controllers.length > 0 && (await kubernetesBinary('kube-controller-manager'));

  const { folder, remove } = scratchFolder('kubernetes', parent);
  const write = (name, content) => (writeFileSync(join(folder, name), content, { mode: 0o600 }), join(folder, name));
  const programs = [];
  const start = (...args) => programs[programs.push(host.start(...args)) - 1];
  const stop = () => Promise.all(programs.map((program) => program.stop())).then(remove);

  const etcdPort = await freePort();
  const [etcdUrl, peerUrl] = [`http://127.0.0.1:${etcdPort}`, `http://127.0.0.1:${await freePort()}`];
  const port = await freePort();
  const url = `https://127.0.0.1:${await host.expose(port, '127.0.0.1')}`;
  const token = randomUUID();
  const caFile = certificate?.certFile ?? join(folder, 'certificates/apiserver.crt');
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const keyFile = write('service-accounts.key', privateKey.export({ type: 'sec1', format: 'pem' }));
  const apiServerArgs = flags({
    'etcd-servers': etcdUrl,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'secure-port': port,
    'cert-dir': join(folder, 'certificates'),
    ...(certificate && { 'tls-cert-file': certificate.certFile, 'tls-private-key-file': certificate.keyFile }),
    'token-auth-file': write('tokens.csv', `${token},admin,admin,system:masters\n`),
    'authorization-mode': 'RBAC',
    'service-account-key-file': keyFile,
    'service-account-signing-key-file': keyFile,
    'service-account-issuer': 'https://kubernetes.default.svc',
    'service-cluster-ip-range': '10.96.0.0/16',
    'endpoint-reconciler-type': 'none',
  });

  const has = (path) =>
    new Promise((resolve, reject) => {
      const options = { ca: readFileSync(caFile), headers: { authorization: `Bearer ${token}` }, agent: false };
      get(url + path, options, (response) => resolve(response.resume().statusCode === 200)).on('error', reject);
    });
  const kubeconfigFor = (bearer, server = url) =>
    write(
      `kubeconfig-${randomUUID()}`,
      JSON.stringify({
        apiVersion: 'v1',
        kind: 'Config',
        clusters: [{ name: 'test', cluster: { server, 'certificate-authority': caFile } }],
        users: [{ name: 'test', user: { token: bearer } }],
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
        'current-context': 'test',
      }),
    );
  const kubeconfig = kubeconfigFor(token);
  const hostKubeconfig = kubeconfigFor(token, `https://127.0.0.1:${port}`);
  let apiServer;
  const restartApiServer = async () => {
    await apiServer?.stop();
    apiServer = start(apiServerBinary, [...apiServerArgs, ...apiServerFlags]);
    await apiServer.until(async () => (await has('/readyz')) && has('/api/v1/namespaces/default'));
  };

  try {
    const etcdArgs = flags({
      'data-dir': join(folder, 'etcd'),
      'listen-client-urls': etcdUrl,
      'advertise-client-urls': etcdUrl,
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': `default=${peerUrl}`,
    });
    const health = `http://127.0.0.1:${await host.expose(etcdPort, '127.0.0.1')}/health`;
    await start(etcdBinary, etcdArgs).until(() => answers(health));
    await restartApiServer();
    if (managerBinary) {
      const managerArgs = flags({ kubeconfig: hostKubeconfig, controllers, 'leader-elect': false, 'secure-port': 0 });
      const manager = start(managerBinary, [...managerArgs, ...managerFlags]);
      // Until this account exists, the API server refuses pods.
      const account = '/api/v1/namespaces/default/serviceaccounts/default';
      if (controllers.includes('serviceaccount') || controllers.includes('*')) await manager.until(() => has(account));
    }
  } catch (error) {
    await stop();
    throw error;
  }

  const env = { KUBECONFIG: kubeconfig, KUBECACHEDIR: join(folder, 'cache'), HELM_CACHE_HOME: join(folder, 'helm') };
  const tool = (path) => (args, options) => runProgram(path, args, { ...options, env: { ...env, ...options?.env } });
  return {
    url,
    /** On the host's own loopback. */
    port,
    token,
    caFile,
    kubeconfig,
    /** For programs that run on the host. */
    hostKubeconfig,
    kubeconfigFor,
    /** The variables that point kubectl and helm at this cluster. */
    toolEnv: env,
    kubectl: tool(tools.kubectl),
    helm: tool(tools.helm),
    /** Like `kubectl`, but resolves to both streams, warnings included. */
    async kubectlOutput(args, options) {
      let output = '';
      await tool(tools.kubectl)(args, { ...options, onOutput: (text) => (output += text) });
      return output;
    },
    killApiServer: () => apiServer.stop(),
    restartApiServer,
    output: () => programs.map((program) => program.output).join('\n'),
    stop,
  };
}
