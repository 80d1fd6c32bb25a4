import { condaProgram } from './conda.js';

const VERSION = '1.34.3';
const HELM_VERSION = '4.2.0';

const PACKAGES = {
  'kube-apiserver': 'kubernetes-server',
  'kube-controller-manager': 'kubernetes-server',
  'kube-scheduler': 'kubernetes-server',
  kubelet: 'kubernetes-node',
  'kube-proxy': 'kubernetes-node',
  kubectl: 'kubernetes-client',
};

/** The path of one of Kubernetes' own programs. */
export const kubernetesBinary = (name) => condaProgram(name, PACKAGES[name], VERSION);

/** The paths of kubectl and helm. Neither needs a cluster. */
export async function kubernetesTools() {
  return {
    kubectl: await kubernetesBinary('kubectl'),
    helm: await condaProgram('helm', 'kubernetes-helm', HELM_VERSION),
  };
}
