import type { IncomingMessage } from 'node:http';
import { formatAddress } from '../../../core/address.js';
import { messageOf } from '../../../core/log.js';
import type { Probe } from '../../../core/probe.js';
import { dial, DialTimeout } from '../../proxy/dial.js';
import { Unhealthy } from './unhealthy.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

async function get(
  url: URL,
  headers: Record<string, string[] | string>,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const client = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  return new Promise((resolve, reject) => {
    // The kubelet does not verify a certificate either.
    client.get(url, { headers, signal, agent: false, rejectUnauthorized: false }, resolve).on('error', reject);
  });
}

async function checkHttp(
  probe: Extract<Probe, { path: string }>,
  host: string,
  userAgent: string,
  signal: AbortSignal,
) {
  const given: Record<string, string[]> = {};
  for (const [name, value] of probe.headers) {
    const lower = name.toLowerCase();
    given[lower] ??= [];
    given[lower].push(value);
  }
  const headers = { 'user-agent': userAgent, accept: '*/*', ...given, ...(given.host && { host: given.host[0]! }) };
  let url = new URL(`${probe.type}://${formatAddress({ host, port: probe.port })}/${probe.path.replace(/^\//, '')}`);
  for (let redirects = 0; redirects < MAX_REDIRECTS; redirects++) {
    const response = await get(url, headers, signal);
    // Read to its end, so that the application does not log a broken connection at every probe.
    response.on('error', () => undefined).resume();
    const { statusCode = 0, headers: answered } = response;
    if (statusCode < 200 || statusCode >= 400) {
      throw new Unhealthy(statusCode, `the application answered ${statusCode}`);
    }
    // As the kubelet does, it follows a redirect on the same host, and takes any other as success.
    const next = REDIRECTS.has(statusCode) && answered.location ? new URL(answered.location, url) : undefined;
    if (next?.hostname !== url.hostname) return;
    url = next;
  }
  throw new Unhealthy(508, `stopped after ${MAX_REDIRECTS} redirects`);
}

/** Does what the kubelet would, straight to the application on `host`. Undefined when the probe passes. */
export async function failureOf(probe: Probe, host: string, userAgent = 'kube-probe'): Promise<Unhealthy | undefined> {
  const address = { host, port: probe.port };
  const timeoutMs = probe.timeoutSeconds * 1000;
  const signal = AbortSignal.timeout(timeoutMs);
  try {
    if (probe.type === 'tcp') (await dial(address, { connectTimeoutMs: timeoutMs })).destroy();
    else if (probe.type === 'grpc') {
      await (await import('./grpc-health.js')).checkGrpcHealth(address, probe.service, signal);
    } else await checkHttp(probe, host, userAgent, signal);
    return undefined;
  } catch (error) {
    if (signal.aborted || error instanceof DialTimeout) {
      return new Unhealthy(504, `the application did not answer within ${probe.timeoutSeconds} s`);
    }
    return error instanceof Unhealthy ? error : new Unhealthy(502, messageOf(error));
  }
}
