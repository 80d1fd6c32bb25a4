import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../core/address.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { explainListenError } from '../../core/listen-error.js';
import { log } from '../../core/log.js';
import { checkToken, ConsoleServer } from '../console/console-server.js';
import type { ConsoleOptions } from '../console/console-server.js';
import { kubernetesWriter } from './kubernetes-writer.js';
import { tokenFromSecret } from './token-secret.js';

const RETRY_MS = 10_000;

export interface ClusterConsoleOptions extends Pick<ConsoleOptions, 'token' | 'jaegerUrl'> {
  listen: Address;
  /** The Secret that holds the token, when `token` is not given. */
  secret?: string;
}

/** Serves the controller's console until `stopped`. It keeps trying and never fails, since the webhooks matter more. */
export async function serveClusterConsole(
  { secret, ...options }: ClusterConsoleOptions & Pick<ConsoleOptions, 'monitor' | 'engine'>,
  api: KubernetesApi,
  namespace: string,
  stopped: AbortSignal,
): Promise<void> {
  const { listen } = options;
  const whenStopped = new Promise((resolve) => stopped.addEventListener('abort', resolve));
  while (!stopped.aborted) {
    try {
      const token =
        options.token ?? (secret === undefined ? undefined : await tokenFromSecret(api, { namespace, name: secret }));
      checkToken(listen, token, "the console's token");
      const server = await ConsoleServer.start({ ...options, token, writer: kubernetesWriter(api) }).catch(
        explainListenError('--console', listen),
      );
      log.info('serving the console', { url: server.url });
      await whenStopped;
      await server.close();
    } catch (error) {
      log.error('cannot serve the console yet', { error });
      await Promise.race([sleep(RETRY_MS), whenStopped]);
    }
  }
}
