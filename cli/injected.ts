import { KubernetesApi } from '../core/kubernetes/api.js';
import { BASE } from '../core/lanes/tag.js';
import { messageOf } from '../core/log.js';
import { listInjected } from '../injector/list-injected.js';
import type { InjectedPod } from '../injector/list-injected.js';
import { defineCommand } from './command.js';
import { optional, text, toggle } from './flags.js';
import { formatTable } from './resource-tables.js';

const REMOVE_TAGGED =
  'Delete the workloads that have a tag first: without sidecars, a Service that selects them sends them base traffic.';
const RESTART = `Restart the workloads to be rid of their sidecars: kubectl -n NAMESPACE rollout restart WORKLOAD
A bare pod must be made again, and what went through "lanemesh inject" must be applied from its original manifest.`;

function report(pods: InjectedPod[], uninstalled: boolean): string {
  if (pods.length === 0) return 'No pod has a Lanemesh sidecar.';
  const table = formatTable(
    pods.map(({ namespace, name, workload, tag }) => ({ namespace, pod: name, workload, tag: tag || BASE })),
  );
  if (!uninstalled) return table;
  const advice = pods.some(({ tag }) => tag) ? [REMOVE_TAGGED, RESTART] : [RESTART];
  return [
    'These pods still have a Lanemesh sidecar, which no controller keeps up to date:',
    table,
    advice.join('\n'),
  ].join('\n\n');
}

async function injectedPods(kubeconfig: string | undefined): Promise<InjectedPod[]> {
  const api = KubernetesApi.load(kubeconfig);
  try {
    const pods: InjectedPod[] = [];
    for await (const pod of listInjected(api)) pods.push(pod);
    return pods;
  } finally {
    api.close();
  }
}

export const command = defineCommand({
  flags: {
    kubeconfig: optional(text('FILE'), "the cluster's credentials; without it, KUBECONFIG or the pod's own"),
    uninstalled: toggle("for the chart's hook: say how to be rid of the sidecars, and succeed whatever happens"),
  },
  async run({ kubeconfig, uninstalled }) {
    try {
      console.log(report(await injectedPods(kubeconfig), uninstalled));
    } catch (error) {
      if (!uninstalled) throw error;
      console.log(
        `Cannot tell which pods still have a Lanemesh sidecar: ${messageOf(error)}\nTry "lanemesh injected".`,
      );
    }
  },
});
