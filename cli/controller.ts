import { startController } from '../controller/controller.js';
import { KubernetesApi } from '../core/kubernetes/api.js';
import { openStore } from '../core/store/open-store.js';
import { admitPod } from '../injector/admit-pod.js';
import { defineCommand, untilStopped } from './command.js';
import { address, duration, number, optional, required, text, toggle } from './flags.js';
import { injectorFlags, injectorSettings } from './injector-flags.js';
import { manifestChecks } from './manifest-checks.js';

export const command = defineCommand({
  flags: {
    kubeconfig: optional(text('FILE'), "the cluster's credentials; without it, KUBECONFIG or the pod's own"),
    namespace: optional(text('NAME'), "where the controller's own objects are; without it, the pod's namespace"),
    name: required(text('NAME'), 'the name of its Service, Secret, Lease and webhook configurations', {
      default: 'lanemesh-controller',
    }),
    webhook: required(address, 'where the API server reaches the webhooks', { default: ':9443' }),
    admin: required(address, 'where health and metrics are served', { default: ':15022' }),
    'external-certificate': toggle('read the certificate that cert-manager keeps in the Secret, and make none'),
    'lease-seconds': required(number(2, 3600), 'how long replicas wait for a silent leader', { default: '15' }),
    'drain-delay': required(duration, 'how long to keep answering after SIGTERM', { default: '5s' }),
    ...injectorFlags,
  },
  async run(flags) {
    const settings = injectorSettings(flags);
    const api = KubernetesApi.load(flags.kubeconfig);
    const stop = await startController({
      api,
      store: await openStore(flags.store),
      namespace: flags.namespace ?? api.namespace,
      name: flags.name,
      webhook: flags.webhook,
      admin: flags.admin,
      externalCertificate: flags['external-certificate'],
      leaseSeconds: flags['lease-seconds'],
      drainDelayMs: flags['drain-delay'],
      admitPod: admitPod(settings),
      checkPlugin: manifestChecks.plugin,
    });
    await untilStopped();
    await stop();
  },
});
