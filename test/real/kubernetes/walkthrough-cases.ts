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

/** Nothing is tried again, since a reader pastes each line once. One curl could be right by chance, so there are ten. */
const tenTimes = (cluster, command) => type(cluster, `for i in {1..10}; do ${command}; done`);

export const installAsInWalkthrough = (cluster) => type(cluster, install.command);

export function walkthroughCases(cluster) {
  test('the walkthrough works as written, with no retry, on programs that forward no header', async () => {
    for (const { command, output } of steps) {
      if (!command.startsWith('curl')) {
        await type(cluster, command);
        continue;
      }
      expect(await tenTimes(cluster, command), command).toBe(output.repeat(10));
    }
    const jaeger = await cluster.clusterIP(SYSTEM, 'lanemesh-jaeger');
    const traces = () => curl(cluster.network, `${jaeger}:16686/api/traces?service=b-sidecar&limit=1`, { count: 1 });
    await eventually(traces).toContain('traceID');
  });

  test("with no controller, the manual's command switches a lane off, and it stays off", async () => {
    const manual = readFileSync(join(root, 'docs/kubernetes.md'), 'utf8');
    const [switchOff, switchOn] = manual.match(/^kubectl .* lanemesh switch .*/gm);
    const inShop = (command) => type(cluster, `kubectl -n shop ${command}`);
    onTestFinished(() => inShop('delete lanes,deployments,ingresses --all'));
    const controller = (command) => type(cluster, `kubectl -n ${SYSTEM} ${command} deployment/lanemesh-controller`);
    const expectCanaries = async (chain) =>
      expect(await tenTimes(cluster, 'curl -H "canary: gray" localhost:8080')).toBe(`${chain}\n`.repeat(10));
    const [on, off] = ['A(v3) -> B(v1) -> C(v3)', 'A(v2) -> B(v1) -> C(v2)'];

    await type(cluster, 'sed s/v2/v3/ deploy/walkthrough/gray.yaml | kubectl -n shop apply -f -');
    await inShop('rollout status deployment');
    await inShop('apply -f deploy/walkthrough/lanes.yaml');
    await inShop('wait --for=condition=InForce lane/gray');
    await expectCanaries(on);

    await controller('scale --replicas=0');
    const controllers = () =>
      cluster.pods(SYSTEM).then((pods) => pods.filter(({ name }) => name.includes('controller')));
    await eventually(controllers).toEqual([]);
    await type(cluster, switchOff);
    await expectCanaries(off);

    await controller('scale --replicas=2');
    await controller('rollout status');
    await eventually(() => inShop('get lanes')).toMatch(/\ngray .* false .* SwitchedOff/);
    await inShop('apply -f deploy/walkthrough/lanes.yaml');
    await inShop(`patch lane gray --type merge -p '{"spec": {"priority": 1}}'`);
    await inShop('wait --for=condition=InForce lane/gray');
    await expectCanaries(off);

    await type(cluster, switchOn);
    await expectCanaries(on);
    await eventually(() => inShop('get lanes')).toMatch(/\ngray .* true .* Ready/);
  });
}
