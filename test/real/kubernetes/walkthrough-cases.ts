import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { kubernetesTools } from '../../../scripts/servers/kubernetes-binaries.js';
import { root } from '../../support/processes.js';
import { eventually, SYSTEM } from './cluster.js';
import { curl } from './curl.js';

const page = readFileSync(join(root, 'docs/walkthrough.md'), 'utf8');

/** The page's commands, each with the output that it shows. The launcher has done the work of docker and kind. */
const [install, ...steps] = [...page.matchAll(/^\$ (.+)\n((?:[^$`].*\n)*)/gm)]
  .map(([, command, output]) => ({ command, output }))
  .filter(({ command }) => !/^(?:docker|kind) /.test(command));

/** Runs a line in a shell on the node's network, where the port that the page forwards is always free. */
async function type(cluster, command) {
  const PATH = [...Object.values(await kubernetesTools()).map(dirname), process.env.PATH].join(':');
  const env = { ...cluster.toolEnv, KUBECONFIG: cluster.hostKubeconfig, PATH, no_proxy: '*' };
  return cluster.network.run('bash', ['-c', command], { cwd: root, env });
}

export const installAsInWalkthrough = (cluster) => type(cluster, install.command);

export function walkthroughCases(cluster) {
  test('the walkthrough works as written, on programs that forward no header', async () => {
    onTestFinished(() => cluster.kubectl(['-n', 'shop', 'delete', 'deployments,ingresses', '--all']));
    for (const { command, output } of steps) {
      // Nothing is tried again, since a reader pastes each line once. One curl could be right by chance, so there are ten.
      if (command.startsWith('curl'))
        expect(await type(cluster, `${command};`.repeat(10)), command).toBe(output.repeat(10));
      else await type(cluster, command);
    }
    const jaeger = await cluster.clusterIP(SYSTEM, 'lanemesh-jaeger');
    const traces = () => curl(cluster.network, `${jaeger}:16686/api/traces?service=b-sidecar&limit=1`, { count: 1 });
    await eventually(traces).toContain('traceID');
  });
}
