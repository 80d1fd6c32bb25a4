import { SIDECAR_LABEL } from '../core/kubernetes/pod-labels.js';
import type { Probes } from '../core/probe.js';
import { flagsOf, ownContainer } from './own-container.js';
import { IMAGE, PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { fromField, graceSeconds, lastingContainers, literal, withNamed } from './pod.js';
import type { Container, PodSpec } from './pod.js';

export const SIDECAR_NAME = 'lanemesh-sidecar';
const STATE_DIR = '/var/lib/lanemesh';
const SECRETS_DIR = '/var/lib/lanemesh-secrets';

const ask = (path: string) => ({ httpGet: { path, port: PORTS.admin }, timeoutSeconds: 5 });
const hook = (name: string) => ({ exec: { command: [...IMAGE.command, 'pod-hook', name] } });

export function findSidecar(spec: PodSpec): Container | undefined {
  return lastingContainers(spec).find(({ name }) => name === SIDECAR_NAME);
}

function sidecarArgs(plan: Plan, spec: PodSpec, probes: Probes): string[] {
  const { settings, annotations, captures, httpPorts } = plan;
  const [appPort] = httpPorts;
  const flags = flagsOf({
    service: plan.service,
    tag: plan.tag,
    namespace: '$(POD_NAMESPACE)',
    // The brackets are for an IPv6 pod.
    app: appPort && `[$(POD_IP)]:${appPort}`,
    advertise: '$(POD_IP)',
    'http-ports': captures ? httpPorts.slice(1) : undefined,
    inbound: captures ? undefined : `:${PORTS.inbound}`,
    admin: `:${PORTS.admin}`,
    store: literal(settings.store),
    'state-dir': STATE_DIR,
    'secrets-dir': annotations.secrets?.length ? SECRETS_DIR : undefined,
    probes: literal(JSON.stringify(probes)),
    'pod-label': '$(POD_LABEL)',
    weight: annotations.weight,
    warmup: annotations.warmup,
    'log-level': annotations['log-level'],
    // A native sidecar is signalled after the application has gone, when nothing is left to wait for.
    'drain-delay': settings.classic ? undefined : '0s',
    'drain-timeout': `${Math.max(graceSeconds(spec) - 1, 1)}s`,
  });
  const switches = [captures && '--capture', annotations['access-log'] === 'true' && '--access-log'];
  return ['sidecar', ...switches.filter((each) => each !== false), ...flags, ...plan.factFlags];
}

/** Adds its volumes to `spec`. */
export function sidecarContainer(plan: Plan, spec: PodSpec, probes: Probes): Container {
  const { classic, env, envSecret, otlpEndpoint } = plan.settings;
  const secrets = (plan.annotations.secrets ?? []).map((secretName, i) => ({
    name: `lanemesh-secret-${i}`,
    secretName,
  }));
  spec.volumes = withNamed(spec.volumes, { name: 'lanemesh-state', emptyDir: {} });
  for (const { name, secretName } of secrets) spec.volumes = withNamed(spec.volumes, { name, secret: { secretName } });
  const variables = { ...(otlpEndpoint && { OTEL_EXPORTER_OTLP_ENDPOINT: otlpEndpoint }), ...env };
  return {
    ...ownContainer(SIDECAR_NAME, plan, spec),
    args: sidecarArgs(plan, spec, probes),
    env: [
      fromField('POD_IP', 'status.podIP'),
      fromField('POD_NAMESPACE', 'metadata.namespace'),
      fromField('POD_NAME', 'metadata.name'),
      fromField('NODE_NAME', 'spec.nodeName'),
      // `kubectl debug` strips a copy's labels so that it gets no traffic, and no webhook may ever see that copy.
      fromField('POD_LABEL', `metadata.labels['${SIDECAR_LABEL}']`),
      ...Object.entries(variables).map(([name, value]) => ({ name, value: literal(value) })),
    ],
    ...(envSecret && { envFrom: [{ secretRef: { name: envSecret } }] }),
    ports: [{ name: 'lanemesh-admin', containerPort: PORTS.admin }],
    volumeMounts: [
      { name: 'lanemesh-state', mountPath: STATE_DIR },
      ...secrets.map(({ name, secretName }) => ({ name, mountPath: `${SECRETS_DIR}/${secretName}`, readOnly: true })),
    ],
    readinessProbe: { ...ask('/readyz'), periodSeconds: 2 },
    livenessProbe: { ...ask('/healthz'), periodSeconds: 10, failureThreshold: 6 },
    ...(classic
      ? // The kubelet starts containers in order, and waits for each one's postStart.
        { lifecycle: { postStart: hook('await-start') } }
      : {
          restartPolicy: 'Always',
          startupProbe: { ...ask('/startupz'), periodSeconds: 1, failureThreshold: 600 },
          // It runs as soon as the pod starts to terminate, long before this container's SIGTERM.
          lifecycle: { preStop: hook('leave') },
        }),
  };
}
