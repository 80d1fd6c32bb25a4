import { log } from '../../../core/log.js';
import { HOLD_PATH, probePath } from '../../../core/probe.js';
import type { Probe, Probes } from '../../../core/probe.js';
import type { DataPlane } from '../../data-plane/data-plane.js';
import { Failure } from '../../proxy/failure.js';
import type { RequestHead } from '../../proxy/message.js';
import { text } from '../../telemetry/admin.js';
import { failureOf } from './make-probe.js';
import { ProbeAliases } from './probe-aliases.js';
import { StopHold } from './stop-hold.js';

export interface PodOptions {
  probes: Probes;
  /** The pod's address, where the kubelet would have sent them. */
  host: string;
  /** Called when the application's readiness probes, taken together, change their verdict. */
  onReadiness: (ready: boolean) => void;
  /** Leaves the store for good, and goes on serving. */
  leave: () => Promise<void>;
}

export interface PodHooks {
  /** The sidecar calls this when it has left the store for good. */
  onLeft(): void;
  close(): Promise<void>;
}

/** The kubelet's rule: not ready at first, and a verdict changes after enough results in a row. */
function verdictOf({ successThreshold, failureThreshold }: NonNullable<Probe['readiness']>) {
  let ready = false;
  let against = 0;
  return (passed: boolean): boolean => {
    against = passed === ready ? 0 : against + 1;
    if (against >= (passed ? successThreshold : failureThreshold)) [ready, against] = [passed, 0];
    return ready;
  };
}

/**
 * No status says "connection refused". The kubelet follows a redirect on the host that it asked, so it is refused itself,
 * and its event reads as it would without a sidecar.
 */
function sendKubeletToClosedPort({ authority, headers }: RequestHead, probe: Probe): void {
  if (!headers.get('user-agent')?.startsWith('kube-probe/')) return;
  const scheme = probe.type === 'https' ? 'https' : 'http';
  const path = 'path' in probe ? probe.path.replace(/^\//, '') : '';
  const { href } = new URL(`${scheme}://${authority.replace(/:\d+$/, '')}:${probe.port}/${path}`);
  throw new Failure(307, 'probe-failed', 'the application refuses connections', { location: href });
}

/** What the kubelet asks of an injected sidecar's admin port: the application's probes, and the pod's end. */
export async function addPodRoutes(
  plane: DataPlane,
  { probes, host, onReadiness, leave }: PodOptions,
): Promise<PodHooks> {
  const { admin } = plane;
  const aliases = new ProbeAliases(host);
  const unready = new Set(Object.values(probes).filter(({ readiness }) => readiness));
  onReadiness(unready.size === 0);

  for (const [name, probe] of Object.entries(probes)) {
    const verdict = probe.readiness && verdictOf(probe.readiness);
    let lastCause: string | undefined;
    // Nothing of the request chooses the destination, and of the application's answer only the status is passed on.
    admin.route(`GET ${probePath(name)}`, 'anyone', async ({ request }) => {
      const failure = await failureOf(probe, host, request.headers.get('user-agent'));
      if (verdict) {
        const before = unready.size;
        if (verdict(failure === undefined)) unready.delete(probe);
        else unready.add(probe);
        if (unready.size !== before) onReadiness(unready.size === 0);
      }
      if (failure && failure.message !== lastCause) log.info('a probe failed', { probe: name, cause: failure.message });
      lastCause = failure?.message;
      if (!failure) return text(200, 'ok');
      if (failure.message.includes('ECONNREFUSED')) sendKubeletToClosedPort(request, probe);
      return text(failure.status, failure.message);
    });
    if (probe.alias) await aliases.open(probe, probe.alias);
  }

  const hold = new StopHold((observer) => plane.addObserver(observer));
  admin.route(`GET ${HOLD_PATH}`, 'anyone', async () => text(200, await hold.wait()));
  admin.route('POST /leave', 'loopback', async () => {
    await leave();
    return text(200, 'left the store');
  });
  // For a Job whose sidecar is an ordinary container, which nothing else would stop.
  let quitting = false;
  admin.route('POST /quit', 'loopback', (exchange) => {
    if (!quitting) exchange.onDone(() => process.kill(process.pid, 'SIGTERM'));
    quitting = true;
    return text(200, 'stopping');
  });
  return { onLeft: () => hold.onLeft(), close: () => aliases.close() };
}
