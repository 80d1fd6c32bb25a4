// `npm run demo:cluster`: a real Kubernetes cluster with the chart installed, for use with kubectl.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { kubernetesTools } from '../servers/kubernetes-binaries.js';
import { startCluster } from './cluster.js';
import { loadImages } from './images.js';
import { lanemeshImage, springImages } from './project-images.js';

const USAGE = `Usage: npm run demo:cluster -- [flags]

  --no-chart  leave the cluster empty, as the walkthrough expects it
  --spring    also build and load the images of the Spring demo
  --reload    start nothing: build the image again, and give it to the cluster that this shell uses`;

const SYSTEM = 'lanemesh-system';
const chart = join(import.meta.dirname, '../../deploy/chart');

function readFlags() {
  const toggle = { type: 'boolean' };
  return parseArgs({ options: { 'no-chart': toggle, spring: toggle, reload: toggle, help: toggle } }).values;
}

async function reload(moreImages) {
  const socket = process.env.CONTAINERD_ADDRESS;
  if (!socket) throw new Error('this shell uses no cluster: first run the line that the demo printed');
  await loadImages(socket, [await lanemeshImage(), ...(await moreImages())]);
  console.log('Pods that start from now on get the new image. For those that run, use kubectl rollout restart.');
}

/** Writes the file that points a shell at the cluster, and gives its path. */
async function writeShellSettings({ folder, toolEnv, socket }) {
  const quoted = (text) => `'${text.replaceAll("'", String.raw`'\''`)}'`;
  const variables = { ...toolEnv, CONTAINERD_ADDRESS: socket, CONTAINERD_NAMESPACE: 'k8s.io' };
  const toolFolders = Object.values(await kubernetesTools()).map(dirname);
  const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${quoted(value)}\n`);
  const file = join(folder, 'env');
  writeFileSync(file, `${lines.join('')}export PATH=${quoted(toolFolders.join(':'))}:"$PATH"\n`);
  return file;
}

async function installChart(cluster) {
  console.log('Installing the chart...');
  const values = 'nacos.enabled=true,jaeger.enabled=true,gateway.service.type=ClusterIP';
  await cluster.helm(['install', 'lanemesh', chart, '-n', SYSTEM, '--create-namespace', '--wait', '--set', values]);
}

const instructions = (settingsFile, hasChart) => `
The cluster is up. In another shell, as root:

    . ${settingsFile}
    kubectl get pods --all-namespaces${hasChart ? `\n    kubectl -n ${SYSTEM} port-forward service/lanemesh-gateway 8080:80 &` : ''}

Then follow docs/walkthrough.md from ${hasChart ? '"Run the base versions"' : 'its helm command'}.
The cluster can pull no image; node:24-slim is there for your own pods.
After an edit to the sources, run this in that shell: npm run demo:cluster -- --reload

To stop the cluster and remove all of it, press Ctrl-C here, or run: kill ${process.pid}`;

async function main() {
  const flags = readFlags();
  if (flags.help) return console.log(USAGE);
  const moreImages = async () => (flags.spring ? springImages() : []);
  if (flags.reload) return reload(moreImages);

  console.log('Starting a cluster...');
  const cluster = await startCluster({ images: await moreImages() });
  try {
    if (!flags['no-chart']) await installChart(cluster);
    const asked = ['SIGINT', 'SIGTERM', 'SIGHUP'].map((signal) => once(process, signal));
    console.log(instructions(await writeShellSettings(cluster), !flags['no-chart']));
    const failed = cluster.nodeEnded.then(() => {
      throw new Error(`the node has stopped:\n${cluster.output().slice(-4000)}`);
    });
    await Promise.race([...asked, failed]);
  } finally {
    await cluster.stop();
  }
}

await main().catch((error) => {
  console.error(`demo:cluster: ${error.message}`);
  process.exitCode = 1;
});
