import cluster from 'node:cluster';
import { UserError } from '../core/user-error.js';
import { AddressRanges } from '../core/schema/address-ranges.js';
import type { ObjectName } from '../sidecar/gateway/sources/objects.js';
import type { WorkerLink } from '../sidecar/gateway/workers/worker-link.js';
import { defineCommand, untilStopped } from './command.js';
import { dataPlaneFlags, dataPlaneOptions } from './data-plane-flags.js';
import { address, number, optional, required, text, toggle } from './flags.js';
import type { FlagValues, ValueType } from './flags.js';

const objectName: ValueType<ObjectName> = {
  value: 'NAMESPACE/NAME',
  parse(given) {
    const [, namespace, name] = /^([\w.-]+)\/([\w.-]+)$/.exec(given) ?? [];
    if (!namespace || !name) throw new Error(`"${given}" is not NAMESPACE/NAME`);
    return { namespace, name };
  },
};

const ranges: ValueType<AddressRanges> = { value: 'CIDR,...', parse: (given) => new AddressRanges(given) };

const gatewayFlags = {
  listen: required(address, 'where plain HTTP is accepted', { default: '0.0.0.0:8080' }),
  'tls-listen': optional(address, 'where HTTPS is accepted'),
  routes: optional(text('FILE_OR_DIR'), 'Ingress manifests and what they name, watched for changes'),
  kubernetes: toggle('take Ingresses from the Kubernetes API server instead'),
  kubeconfig: optional(text('FILE'), "the cluster; by default KUBECONFIG, ~/.kube/config or the pod's own"),
  'ingress-class': required(text('NAME,...'), 'the classes of Ingress to serve from the cluster', {
    default: 'lanemesh',
  }),
  'publish-service': optional(objectName, 'the Service whose address is written in the status of Ingresses'),
  'default-certificate': optional(objectName, 'the Secret for hosts that have no certificate of their own'),
  'allow-cross-namespace-secrets': toggle("let an Ingress's annotations name Secrets in other namespaces"),
  'trusted-proxies': optional(ranges, 'proxies in front of the gateway, whose X-Forwarded headers are believed'),
  redis: optional(text('URL'), 'where rate-limit and concurrency-limit are counted over all replicas'),
  workers: required(number(1, 256), 'processes that carry traffic; give it one for each core', { default: '1' }),
  ...dataPlaneFlags({ admin: '127.0.0.1:15021', idleTimeout: '15m' }),
};

export const command = defineCommand({
  flags: gatewayFlags,
  async run(flags) {
    if (flags.kubernetes === (flags.routes !== undefined)) {
      throw new UserError('give either --routes FILE_OR_DIR or --kubernetes');
    }
    if (flags['publish-service'] && !flags.kubernetes) throw new UserError('--publish-service needs --kubernetes');
    if (!Number.isInteger(flags.workers)) throw new UserError('--workers must be a whole number');
    if (flags.workers === 1) return serve(flags, undefined);
    if (cluster.isPrimary) return supervise(flags.workers);
    return serve(flags, new (await import('../sidecar/gateway/workers/worker-link.js')).WorkerLink(flags.workers));
  },
});

async function serve(flags: FlagValues<typeof gatewayFlags>, link: WorkerLink | undefined): Promise<number> {
  const { Gateway } = await import('../sidecar/gateway/gateway.js');
  const options = await dataPlaneOptions(flags);
  const speaksForReplica = link?.isFirst ?? true;
  const gateway = await Gateway.start({
    ...options,
    listen: flags.listen,
    tlsListen: flags['tls-listen'],
    routes: flags.routes ?? {
      kubeconfig: flags.kubeconfig,
      ingressClasses: flags['ingress-class'].split(',').map((name) => name.trim()),
      publishService: speaksForReplica ? flags['publish-service'] : undefined,
    },
    defaultCertificate: flags['default-certificate'],
    crossNamespaceSecrets: flags['allow-cross-namespace-secrets'],
    trustedProxies: flags['trusted-proxies'],
    redis: flags.redis,
    link,
  });
  if (speaksForReplica) void gateway.announce();
  link?.announceReady();
  await Promise.race([untilStopped(), ...(link ? [link.stopped] : [])]);
  await gateway.stop();
  return 0;
}

async function supervise(workers: number): Promise<number> {
  const primary = new (await import('../sidecar/gateway/workers/primary.js')).Primary(workers);
  const stopped = untilStopped().then(() => true);
  const started = await Promise.race([primary.start(), stopped]);
  if (started) await stopped;
  await primary.stop();
  return started ? 0 : 1;
}
