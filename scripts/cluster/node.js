import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { condaProgram } from '../servers/conda.js';
import { kubernetesBinary } from '../servers/kubernetes-binaries.js';
import { flags } from '../servers/kubernetes.js';
import { requireTool } from '../servers/program.js';
import { NODE, POD_RANGES } from './addresses.js';
import { PAUSE_IMAGE } from './stand-in-images.js';

const COREDNS_VERSION = '1.8.4';

export async function nodePrograms() {
  requireTool('runc', 'runc');
  requireTool('iptables', 'iptables');
  requireTool('conntrack', 'conntrack');
  return {
    init: requireTool('catatonit', 'catatonit'),
    containerd: requireTool('containerd', 'containerd'),
    bridge: requireTool('/usr/lib/cni/bridge', 'containernetworking-plugins'),
    kubelet: await kubernetesBinary('kubelet'),
    proxy: await kubernetesBinary('kube-proxy'),
    coredns: await condaProgram('coredns', 'coredns', COREDNS_VERSION),
  };
}

/** No device leads out: the default routes, which Service addresses need, end at an empty bridge. */
export async function configureNodeNetwork(network) {
  const settings = [
    'ipv4/ip_forward=1',
    'ipv6/conf/all/forwarding=1',
    // So that a pod's IPv6 address works from its first instant.
    'ipv6/conf/default/accept_dad=0',
    'bridge/bridge-nf-call-iptables=1',
    'bridge/bridge-nf-call-ip6tables=1',
  ];
  await network.run(
    'sysctl',
    settings.map((setting) => `net/${setting}`),
  );
  const lines = [
    'link set lo up',
    'link add eth0 type bridge',
    `address add ${NODE.ipv4}/24 dev eth0`,
    `address add ${NODE.ipv6}/64 dev eth0 nodad`,
    'link set eth0 up',
    'route add 0.0.0.0/0 dev eth0',
    'route add ::/0 dev eth0',
  ];
  await network.run('ip', ['-batch', '-'], { input: `${lines.join('\n')}\n` });
}

const containerdConfig = ({ socket, pluginFolder, networkFolder }) => `version = 2
disabled_plugins = ${JSON.stringify(['io.containerd.internal.v1.opt', ...['aufs', 'btrfs', 'devmapper', 'zfs'].map((name) => `io.containerd.snapshotter.v1.${name}`)])}
[debug]
level = "warn"
[grpc]
address = "${socket}"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${PAUSE_IMAGE}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = { bin_dir = "${pluginFolder}", conf_dir = "${networkFolder}" }
`;

const POD_NETWORK = {
  cniVersion: '0.4.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'cni0',
      isDefaultGateway: true,
      hairpinMode: true,
      ipam: { type: 'host-local', ranges: POD_RANGES.map((subnet) => [{ subnet }]) },
    },
  ],
};

const kubeletConfig = ({ socket, caFile }) => ({
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  containerRuntimeEndpoint: `unix://${socket}`,
  authentication: { anonymous: { enabled: false }, webhook: { enabled: false }, x509: { clientCAFile: caFile } },
  authorization: { mode: 'AlwaysAllow' },
  clusterDNS: [NODE.ipv4],
  clusterDomain: 'cluster.local',
  resolvConf: '/dev/null',
  volumePluginDir: '/var/lib/volume-plugins',
  // The machine is not the kubelet's to manage. Containers still get their own limits.
  cgroupDriver: 'cgroupfs',
  cgroupsPerQOS: false,
  enforceNodeAllocatable: [],
  failSwapOn: false,
  oomScoreAdj: 0,
  evictionHard: {},
  // An image that was collected could not be pulled again.
  imageGCHighThresholdPercent: 100,
});

const corefile = (kubeconfig) => `. {
  bind ${NODE.ipv4}
  kubernetes cluster.local in-addr.arpa ip6.arpa {
    kubeconfig ${kubeconfig} test
    pods insecure
  }
}
`;

/**
 * Starts containerd, the kubelet, kube-proxy and CoreDNS on `network`, in `cgroups` and in mount, process, cgroup, host
 * name and IPC namespaces of their own. The kernel ends them and every container when the returned program ends.
 */
export async function startNode({ network, folder, cgroups, socket, kubeconfig, caFile }) {
  const tools = await nodePrograms();
  const write = (name, text) => {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    return path;
  };
  const networkFolder = dirname(write('cni/pods.conflist', JSON.stringify(POD_NETWORK)));
  const containerdFile = write(
    'containerd.toml',
    containerdConfig({ socket, pluginFolder: dirname(tools.bridge), networkFolder }),
  );
  const kubeletFile = write('kubelet.json', JSON.stringify(kubeletConfig({ socket, caFile })));
  const proxyFlags = flags({
    kubeconfig,
    'proxy-mode': 'iptables',
    'cluster-cidr': POD_RANGES,
    'oom-score-adj': 0,
    // Zero leaves each as it is. The first would change the whole machine.
    'conntrack-max-per-core': 0,
    'conntrack-tcp-timeout-established': 0,
    'conntrack-tcp-timeout-close-wait': 0,
  });
  const programs = [
    [tools.containerd, '--config', containerdFile],
    [tools.kubelet, ...flags({ kubeconfig, config: kubeletFile, 'node-ip': [NODE.ipv4, NODE.ipv6] })],
    [tools.proxy, ...proxyFlags],
    [tools.coredns, '-conf', write('Corefile', corefile(kubeconfig))],
  ];

  // The first process only collects orphans. Its child joins the cgroups, which a new cgroup namespace makes its root.
  const namespaces = ['--mount', '--pid', '--uts', '--ipc', '--mount-proc', '--fork', '--kill-child'];
  const joinCgroups =
    'while [ "$1" != -- ]; do echo 0 >"$1/cgroup.procs" || exit; shift; done; exec unshare --cgroup "$@"';
  const boot = [process.execPath, join(import.meta.dirname, 'node-init.js'), JSON.stringify({ folder, programs })];
  return network.start(
    'unshare',
    [...namespaces, tools.init, '--', 'sh', '-c', joinCgroups, 'sh', ...cgroups, '--', ...boot],
    {
      env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' },
    },
  );
}
