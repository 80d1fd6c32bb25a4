import { checkToken } from '../controller/console/console-server.js';
import { startController } from '../controller/operator/controller.js';
import { formatAddress } from '../core/address.js';
import { KubernetesApi } from '../core/kubernetes/api.js';
import { openStore } from '../core/store/open-store.js';
import { admitPod } from '../injector/admit-pod.js';
import { defineCommand, untilStopped } from './command.js';
import { consoleFlags, DEFAULT_CONSOLE } from './console-flags.js';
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
    console: required(address, "the console's address", { default: formatAddress(DEFAULT_CONSOLE) }),
    'no-console': toggle('serve no console; rollouts are still guarded'),
    'console-secret': optional(text('NAME'), "the Secret with the console's token, which is made if it has none"),
    ...consoleFlags,
    ...injectorFlags,
  },
  async run(flags) {
    const settings = injectorSettings(flags);
    const { console: listen, 'console-token': token, 'console-secret': secret, 'jaeger-url': jaegerUrl } = flags;
    if (!flags['no-console'] && (token !== undefined || secret === undefined)) {
      checkToken(listen, token, '--console-token');
    }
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
      scrapeIntervalMs: flags['scrape-interval'],
      console: flags['no-console'] ? undefined : { listen, token, secret, jaegerUrl },
      admitPod: admitPod(settings, api),
      checkPlugin: manifestChecks.plugin,
    });
    await untilStopped();
    await stop();
  },
});
