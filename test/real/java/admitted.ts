import { admit } from '../../support/admit.js';
import { injectorSettings } from '../../support/injector-settings.js';

/**
 * The variables that a Java container starts with, once its pod has passed the webhook. As in the kubelet, `env` hides
 * `envFrom`, which hides `image`. `laterEnv` is what the OpenTelemetry operator adds, with an init container, after Lanemesh's first turn.
 */
export async function admitted({
  service,
  tag,
  propagate = 'java',
  image = {},
  envFrom,
  env = {},
  laterEnv,
  otlpEndpoint,
}) {
  const entries = (variables) => Object.entries(variables).map(([name, value]) => ({ name, value }));
  const container = {
    name: 'app',
    env: entries(env),
    ...(envFrom && { envFrom: [{ configMapRef: { name: 'app' } }] }),
  };
  const labels = { app: service, msePilotAutoEnable: 'on', ...(tag && { 'alicloud.service.tag': tag }) };
  const metadata = { labels, annotations: { 'lanemesh.io/propagate': propagate, 'lanemesh.io/http-ports': 'none' } };
  const settings = { ...injectorSettings, otlpEndpoint };
  let pod = await admit({ metadata, spec: { containers: [container] } }, settings);
  if (laterEnv) {
    pod.spec.containers[0].env.push(...entries(laterEnv));
    pod.spec.initContainers.push({ name: 'opentelemetry-auto-instrumentation-java' });
    pod = await admit(pod, settings);
  }
  const variables = { ...envFrom };
  for (const { name, value } of pod.spec.containers[0].env) {
    variables[name] = value.replace(/\$\((\w+)\)/g, (reference, other) => variables[other] ?? reference);
  }
  return { ...image, ...variables };
}
