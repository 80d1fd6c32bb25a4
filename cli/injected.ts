import { KubernetesApi } from '../core/kubernetes/api.js';
import { BASE } from '../core/lanes/tag.js';
import { messageOf } from '../core/log.js';
import { listInjected } from '../injector/list-injected.js';
import type { InjectedPod } from '../injector/list-injected.js';
import { defineCommand } from './command.js';
import { optional, text, toggle } from './flags.js';
import { formatTable } from './resource-tables.js';

const NONE = 'No pod has a Lanemesh sidecar.';

function table(pods: InjectedPod[]): string {
  if (pods.length === 0) return NONE;
  return formatTable(
    pods.map(({ namespace, name, workload, tag }) => ({ namespace, pod: name, workload, tag: tag || BASE })),
  );
}

function mention({ namespace, name, workload, tag }: InjectedPod): string {
  const details = [workload, tag && `tag ${tag}`].filter(Boolean).join(', ');
  return details ? `${namespace}/${name} (${details})` : `${namespace}/${name}`;
}

/** Helm 4 prints a hook's log as one quoted string, so this has no line breaks and no quotes. */
function uninstallReport(pods: InjectedPod[]): string {
  if (pods.length === 0) return NONE;
  const sentences = [
    `These pods still have a Lanemesh sidecar, which nothing keeps up to date: ${pods.map(mention).join(', ')}.`,
  ];
  if (pods.some(({ tag }) => tag)) {
    sentences.push('First delete the workloads that have a tag, or their Services will send them base traffic.');
  }
  sentences.push(
    'To be rid of a sidecar, run: kubectl -n NAMESPACE rollout restart WORKLOAD.',
    'Make a bare pod again, and apply the original of any manifest that went through lanemesh inject.',
  );
  return sentences.join(' ');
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
      const pods = await injectedPods(kubeconfig);
      console.log(uninstalled ? uninstallReport(pods) : table(pods));
    } catch (error) {
      if (!uninstalled) throw error;
      console.log(`Cannot tell which pods still have a Lanemesh sidecar: ${messageOf(error)}. Try: lanemesh injected`);
    }
  },
});
