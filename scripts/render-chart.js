// Writes the chart as plain YAML. It is apart from `npm run generate`, because it needs helm.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kubernetesTools } from './servers/kubernetes-binaries.js';
import { runProgram } from './servers/program.js';

const deploy = join(import.meta.dirname, '../deploy');
const NAMESPACE = 'lanemesh-system';

export const plainFile = join(deploy, 'plain/lanemesh.yaml');

export async function renderChart() {
  const rendered = await runProgram((await kubernetesTools()).helm, [
    ...['template', 'lanemesh', join(deploy, 'chart'), `--namespace=${NAMESPACE}`, '--kube-version=1.29.0'],
    '--set=nacos.enabled=true,crds.install=false,uninstallReport=false',
  ]);
  const namespace = `apiVersion: v1\nkind: Namespace\nmetadata:\n  name: ${NAMESPACE}\n`;
  return `# Made from deploy/chart by "node scripts/render-chart.js".\n${namespace}${rendered}`;
}

if (process.argv[1] === import.meta.filename) writeFileSync(plainFile, await renderChart());
